"""The host side of microbayes: the twin, the compiler and the replay harness.

`check`, `run`, `build` and `list_models` do what the commands of those names do.
"""

from microbayes_host.forwarding import forward_old_paths
from microbayes_host.lazy import on_first_use

_HOMES = {
    "check": "checking.check",
    "run": "running.run",
    "build": "compiler.build",
    "tune": "tuning.fit",
    "load_tuned": "models.tuned",
    "calibrate": "calibrating.calibrate",
    "load_calibrated": "models.calibrated",
    "write_report": "report",
    "write_plot": "report",
    "floorplan": "floorplans.floorplan",
    "simulate": "simulation",
    "steady_state": "twin.steady",
    "deploy": "deploying.deploy",
    "record": "recording.record",
    "save_reference": "checking.reference",
    "compare_reference": "checking.reference",
    "list_models": "models",
    "load_model": "models",
    "open_device": "devices",
    "FilterSpec": "twin.spec",
    "LogOptions": "logs",
    "MicrobayesError": "errors",
    "InputError": "errors",
    "DeviceError": "errors",
}
__all__ = list(_HOMES)
__getattr__ = on_first_use(__name__, _HOMES)

forward_old_paths()
