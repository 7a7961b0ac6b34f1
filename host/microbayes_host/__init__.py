"""The host side of microbayes: the twin, the compiler and the replay harness.

`check`, `run`, `build` and `list_models` do what the commands of those names do.
"""

import importlib
from typing import Any

# Loaded on first use, so that a command starts quickly.
_HOMES = {
    "check": "harness.check",
    "run": "offline",
    "build": "compiler.build",
    "tune": "tuning.fit",
    "load_tuned": "tuning.result",
    "write_report": "report",
    "write_plot": "report",
    "simulate": "simulation",
    "steady_state": "twin.steady",
    "deploy": "desk.deploy",
    "record": "desk.record",
    "save_reference": "desk.reference",
    "compare_reference": "desk.reference",
    "list_models": "models",
    "load_model": "models",
    "open_device": "devices",
    "FilterSpec": "filters",
    "LogOptions": "logs",
    "MicrobayesError": "errors",
    "InputError": "errors",
    "DeviceError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
