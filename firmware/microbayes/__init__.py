"""Kalman and particle filters for MicroPython. Each name loads its module on first use."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MODULES = {
    "KalmanFilter": "kalman",
    "LinearModel": "linear",
    "Model": "model",
    "ParticleFilter": "particle",
    "Sensor": "model",
}


def __getattr__(name: str) -> "Any":
    path = "microbayes." + _MODULES.get(name, name)
    try:
        module = __import__(path, None, None, ("",))
    except ImportError:
        if name in _MODULES:
            raise
        raise AttributeError("microbayes has no " + name)
    # MicroPython comes here for `from microbayes import ud` too.
    return getattr(module, name) if name in _MODULES else module
