"""Bayes filters for MicroPython. Each name loads its module on first use."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def __getattr__(name: str) -> "Any":
    # KalmanFilter is in kalman, and LinearModel in linear: a rule takes less RAM than a table.
    home = name.replace("Filter", "").replace("Model", "").replace("Sensor", "").lower() or "model"
    try:
        module = __import__("microbayes." + home, None, None, ("",))
    except ImportError as error:
        if home not in str(error):
            raise
        raise AttributeError("microbayes has no " + name)
    # MicroPython comes here for `from microbayes import ud` too.
    return module if name == home else getattr(module, name)
