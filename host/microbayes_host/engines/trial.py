"""Tries the native engine on a chip that no emulator has proven, and remembers how that went.

The trial runs from RAM, so the worst that it can do is to stop the board until its next reset.
"""

import ast
import json
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from microbayes_host.compiler.build import build
from microbayes_host.compiler.targets import board_of
from microbayes_host.devices import Device, DeviceInfo
from microbayes_host.errors import DeviceError, InputError
from microbayes_host.files.cache import cache_folder
from microbayes_host.files.output import whole_file
from microbayes_host.models.loading import load_model
from microbayes_host.twin.kalman import KalmanFilter

PASSED, _STOPPED = "passed", "it stopped the board"
_MODEL = Path(__file__).with_name("trial_model.py")
_READINGS = [0.8, 0.5, None, 1.3, 0.2, 0.9]
_SECONDS = 30
_SCRIPT = f"""
from trial_model_kalman import KalmanFilter
f = KalmanFilter()
for z in {_READINGS}:
    f.step([z], [0.3], 0.1)
print(list(f.x) + f.P[0])
del f, KalmanFilter
"""


def _known_answers() -> np.ndarray:
    twin = KalmanFilter(load_model(_MODEL).model)
    for z in _READINGS:
        twin.step([z], [0.3], 0.1)
    return np.r_[twin.x, twin.P[0]]


def record_path() -> Path:
    return cache_folder() / "native-trials.json"


def _records() -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(record_path().read_bytes()))
    return {}


def _key(info: DeviceInfo) -> str:
    ours = version("microbayes")
    return f"{info.machine}; {info.arch}; MicroPython {info.version}; microbayes {ours}"


def _remember(info: DeviceInfo, outcome: str | None) -> None:
    records = {key: value for key, value in (_records() | {_key(info): outcome}).items() if value}
    with suppress(OSError, InputError):  # then it is tried each time
        record_path().parent.mkdir(parents=True, exist_ok=True)
        with whole_file(record_path()) as draft:
            draft.write_text(json.dumps(records, indent=2), encoding="utf-8")


def outcome_on(device: Device) -> str:
    """PASSED, or what went wrong. Raises CompileError if there is no native code to try."""
    if known := _records().get(_key(device.info)):
        return known
    module = build(_MODEL, board_of(device.info), engine="native")
    _remember(device.info, _STOPPED)  # in case nothing more is heard
    try:
        device.load({f"{module.name}.mpy": module.mpy})
        answers = ast.literal_eval(device.execute(_SCRIPT, _SECONDS))
        outcome = (
            PASSED
            if np.allclose(answers, _known_answers(), 1e-4, 1e-6)
            else "its answers were wrong"
        )
    except KeyboardInterrupt:
        _remember(device.info, None)
        raise
    except ValueError:
        outcome = "its answers were no numbers"
    except DeviceError as error:
        outcome = str(error) if hasattr(error, "traceback") else _STOPPED
    _remember(device.info, outcome)
    try:
        device.reset()
    except DeviceError as error:
        raise DeviceError(
            "A trial of the native engine has stopped the board, and changed none of its files. "
            "Reset it and run again: the next engine will be used."
        ) from error
    return outcome
