"""The part of a built module that every back end shares: its header and its Python class."""

import ast
import inspect
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from microbayes import state, ud
from microbayes_host.compiler import board
from microbayes_host.compiler.kernels.kalman import kalman_program
from microbayes_host.compiler.kernels.particle import ParticleKernel
from microbayes_host.compiler.printer import comment
from microbayes_host.compiler.program import Program
from microbayes_host.errors import CompileError
from microbayes_host.filters import MOST_PARTICLES, FilterSpec
from microbayes_host.models import ModelFile


@dataclass(frozen=True)
class Blueprint:
    """A back end appends `class <class_name>(<base_class>)` to the prelude.

    That class has `step`, `predict` and `update`; `_allocate()`, which sets `self._NAME` for each
    public array; and `_NAME()` for each other public function.
    """

    program: Program
    header: str
    prelude: str
    class_name: str
    base_class: str


def blueprint(model: ModelFile, spec: FilterSpec, float_bits: int, looped: bool) -> Blueprint:
    """`looped` keeps the covariance's code small, at a cost in speed."""
    epsilon = 2.0**-52 if float_bits == 64 else 2.0**-23
    constants = _constants(model)
    borrowed = []
    if spec.kind == "kalman":
        program, pattern = kalman_program(model.model, epsilon, looped)
        bits = sum(1 << j * (j - 1) // 2 + i for i, j in pattern)
        constants |= {"_PATTERN": bits, "TINY": ud.TINY, "EPSILON": epsilon}
        borrowed = [_plain(inspect.getsource(f)) for f in (ud._pivot, ud.factor, ud.expand)]
    elif spec.particles > MOST_PARTICLES:
        raise CompileError(f"A compiled filter takes at most {MOST_PARTICLES} particles.")
    else:
        program = ParticleKernel(model.model, epsilon, spec, looped).program()
        constants |= {"_PARTICLES": spec.particles, "_SEED": spec.seed}
    parts = [
        "\n".join(f"{name} = {ascii(value)}" for name, value in constants.items()),
        *borrowed,
        board_source("base"),
        board_source(spec.kind),
    ]
    base_class = "_" + spec.kind.capitalize()
    return Blueprint(
        program, _header(model, spec), "\n\n\n".join(parts), spec.class_name, base_class
    )


def _constants(file: ModelFile) -> dict[str, Any]:
    model = file.model
    return {
        "_SETTINGS": (*model.parameters, *("gate", "patience") * (model.gate is not None)),
        "_STATES": model.states,
        "_STARTED": tuple(name for sensor in model.sensors for name in sensor.start),
        "_OUTPUTS": tuple(model.outputs),
        "_FINGERPRINT": state._fingerprint(model),
    }


def _header(file: ModelFile, spec: FilterSpec) -> str:
    model = file.model
    settings = ", ".join(f"{name}={value:g}" for name, value in model.parameters.items())
    lines = [
        f"{spec} for {file.path.name}, built by microbayes {version('microbayes')}.",
        "Change the model and build again rather than editing this file.",
        f"    f = {spec.class_name}()",
        "    f.step(z, u, dt)",
        f"z: {', '.join(model.readings + model.known)}",
        f"u: {', '.join(model.inputs) or 'none'}",
        f"f.x: {', '.join(model.states)}",
        f"f.set(...): {settings or 'no parameters'}",
    ]
    return "\n".join(comment(line) for line in lines)


def board_source(name: str) -> str:
    return _plain(files(board).joinpath(f"{name}.py").read_text(encoding="utf-8"))


class _Plain(ast.NodeTransformer):
    """Removes what only a type checker or this package needs."""

    def visit_Module(self, node: ast.Module) -> Any:
        node.body = [
            statement
            for statement in node.body
            if not isinstance(statement, ast.Expr)
            and not ast.unparse(statement).startswith(
                ("TYPE_CHECKING", "if TYPE_CHECKING", "from microbayes")
            )
        ]
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        node.returns = None
        return self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> Any:
        return ast.arg(node.arg)


def _plain(source: str) -> str:
    return ast.unparse(_Plain().visit(ast.parse(source)))
