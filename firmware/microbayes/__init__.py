"""Bayes filters for MicroPython. Each name loads its module on first use."""

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any


def __getattr__(name: str) -> "Any":
    if name == "__all__":
        return "KalmanFilter LinearModel Model ParticleFilter Sensor".split()  # noqa: SIM905
    # KalmanFilter is in kalman, and LinearModel in linear: a rule takes less RAM than a table.
    home = name.replace("Filter", "").replace("Model", "").replace("Sensor", "model").lower()
    home = home or "nonlinear"
    try:
        module = __import__("microbayes." + home, None, None, ("",))
    except ImportError as error:
        if home not in str(error):
            raise
        raise AttributeError("microbayes has no " + name)
    # MicroPython comes here for `from microbayes import ud` too.
    return module if name == home else getattr(module, name)
