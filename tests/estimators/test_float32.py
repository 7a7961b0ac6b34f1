"""The library's own code with every result rounded to float32, as a board does."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import microbayes

_SCRIPT = """
import builtins, ctypes, json
builtins.single = lambda v: ctypes.c_float(v).value if type(v) is float else v
from microbayes import ContinuousModel, InformationFilter, LinearModel, Model, Sensor
from microbayes import GridFilter, UnscentedFilter, ud
assert ud.EPSILON > 1e-10
def after(f, readings):
    assert all([f.step(z) for z in readings])
    return [f.P[k][k] for k in range(len(f.x))]
line = LinearModel([[1, 1], [0, 1]], [[1, 0]], [0, 0], 1e-4, P=[1e4, 1e4])
curve = Model(states=("a", "b"), move=lambda x, u, dt, p: line.advance(x, u, dt), Q=[0, 0],
              sensors=Sensor("z", lambda x, known, p: x[0], 1e-4), P=[1e4, 1e4])
twice = LinearModel([[1, 0], [0, 1]], [[0.3, 0.7], [0.6, 1.4]], [1, 1], [1, 1])
slow = ContinuousModel([[-1e-3]], [[1]], 2, 1, P=0, dt=0.01)
from microbayes import KalmanFilter
from microbayes_models.tilt import model as tilt
def tilted(f):
    assert all([f.step([3, -4, 8], [0.1, 0.2, -0.3], 0.01) for _ in range(20)])
    return [f.P[k][k] for k in range(9)]
ratios = [a / b for a, b in zip(tilted(InformationFilter(tilt)), tilted(KalmanFilter(tilt)))]
print(json.dumps({
    "singular F, over Kalman": ratios,
    "information": after(InformationFilter(line), [0] * 50),
    "no prior": after(InformationFilter(line, prior=False), [0] * 50),
    "unscented": after(UnscentedFilter(curve), [0] * 50),
    "unseen": after(InformationFilter(twice, prior=False), [[1, 2]] * 20),
    "continuous": [slow.Q(dt, slow.p)[0][0] for dt in (0.01, 1e5)],
    "grid": after(GridFilter(LinearModel([[1]], [[1]], 1, 1), (-9, 9, 60)), [0.5] * 10),
}))
"""


class _Rounded(ast.NodeTransformer):
    def visit_BinOp(self, node):
        return ast.Call(ast.Name("single", ast.Load()), [self.generic_visit(node)], [])

    def visit_AugAssign(self, node):
        total = ast.BinOp(ast.parse(ast.unparse(node.target)).body[0].value, node.op, node.value)
        return ast.Assign([node.target], self.visit(total), lineno=0)


@pytest.fixture(scope="module")
def variances(tmp_path_factory):
    package = tmp_path_factory.mktemp("single") / "microbayes"
    package.mkdir()
    for path in Path(microbayes.__file__).parent.glob("*.py"):
        (package / path.name).write_text(ast.unparse(_Rounded().visit(ast.parse(path.read_text()))))
    return json.loads(subprocess.check_output([sys.executable, "-c", _SCRIPT], cwd=package.parent))


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("information", [7.7647e-6, 9.6038e-9]),
        ("no prior", [7.7647e-6, 9.6038e-9]),
        ("singular F, over Kalman", [1] * 9),
        ("unscented", [7.7647e-6, 9.6038e-9]),
        ("unseen", [np.inf, np.inf]),
        ("continuous", [0.02, 1000]),
        ("grid", [(5**0.5 - 1) / 2]),
    ],
)
def test_variances_survive_float32(variances, case, expected):
    assert variances[case] == pytest.approx(expected, rel=1e-3)
