"""A model's own modules are the ones beside it, whoever else has modules of those names."""

import sys
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import pytest

from microbayes_host import check, deploy, load_model
from microbayes_host.errors import InputError

FILES = {
    "config.py": "GAIN = {}",
    "model.py": "GAIN = {}",
    "rig/__init__.py": "from .sizes import GAIN",
    "rig/sizes.py": "GAIN = {}",
    "rig/late.py": "def gain():\n    import config\n    return config.GAIN",
    "loose/part.py": "GAIN = {}",
}
# Each leaves the gain in GAIN.
FORMS = [
    "import config; GAIN = config.GAIN",
    "_ = 'é'; import math, config as c, rig; GAIN = (c.GAIN + rig.GAIN) / 2 * math.cos(0)",
    "from config import (\nGAIN,\n)",
    "import model; GAIN = model.GAIN",
    "import rig.sizes; GAIN = rig.sizes.GAIN",
    "import rig.sizes as sizes; GAIN = sizes.GAIN",
    "from rig import late; GAIN = late.gain()",
    "from loose import part; GAIN = part.GAIN",
    "try: from config import GAIN\nexcept ImportError: GAIN = 1",
]
MODEL = """from microbayes import Model, Sensor
{top}
def measure(x, known, p):
    {inside}
    return GAIN * x[0]
model = Model(states="x", move=lambda x, u, dt, p: x, Q=0, P=1e4,
    sensors=Sensor("position", measure, R=1e-2))
"""


def write_folder(folder, gain, top="", inside=""):
    for path, source in FILES.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(source.format(gain))
    source = MODEL.format(top=top, inside=inside.replace("\n", "\n    "))
    (folder / "own.py").write_text(source, encoding="utf-8")
    return folder / "own.py"


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text("t,position\n0,60\n1,60\n2,60\n")
    return tmp_path / "log.csv"


@pytest.mark.parametrize("place", ["top", "inside"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_import(builtin, log, tmp_path, monkeypatch, form, place):
    write_folder(tmp_path / "caller", 2)
    monkeypatch.syspath_prepend(tmp_path / "caller")
    write_folder(Path(builtin.execute("import os; print(os.getcwd())").strip()), 3)
    path = write_folder(tmp_path / "model", 5, **{place: form})
    with patch.dict(sys.modules):
        callers = [import_module(name) for name in ("config", "rig")]
        for engine in ("plain", "unrolled"):
            result = check(path, log, device=builtin, engine=engine)
            assert result.passed and result.estimates.x[-1, 0] == pytest.approx(12)
        usage = deploy(path, device=builtin, engine="plain").usage
        assert [sys.modules["config"], sys.modules["rig"]] == callers
    builtin.reset()
    printed = builtin.execute(f"import config\nposition = dt = 60\n{usage}\nprint(config.GAIN)")
    assert printed.startswith("[11.9999") and printed.endswith("]\n3\n")


def test_helpers_that_the_caller_has_imported_reach_the_board(log, tmp_path, monkeypatch):
    path = write_folder(tmp_path, 5, top="from rig import GAIN")
    monkeypatch.syspath_prepend(tmp_path)
    with patch.dict(sys.modules):
        import_module("rig")
        result = check(path, log, engine="plain")
    assert result.passed and result.estimates.x[-1, 0] == pytest.approx(12)


def test_a_helper_saved_by_windows_and_named_like_the_firmwares_module(log, tmp_path):
    path = write_folder(tmp_path, 5, top="from uctypes import GAIN")
    (tmp_path / "uctypes.py").write_text("GAIN = 6  # °C", encoding="utf-16")
    result = check(path, log, engine="plain")
    assert result.passed and result.estimates.x[-1, 0] == pytest.approx(10)


def test_a_helper_named_like_pythons_module_is_named(tmp_path):
    path = write_folder(tmp_path, 5, top="from signal import GAIN")
    (tmp_path / "signal.py").write_text("GAIN = 6")
    with pytest.raises(InputError, match="signal.py. Give that file another name"):
        load_model(path)


def test_a_data_file_is_the_models_fault_and_not_the_boards(log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_folder(tmp_path, 5, top="with open('gain.txt') as f: GAIN = float(f.read())")
    (tmp_path / "gain.txt").write_text("5")
    with pytest.raises(InputError, match="(?s)line 2.*Data files do not go to the board"):
        check(path, log, engine="plain")
