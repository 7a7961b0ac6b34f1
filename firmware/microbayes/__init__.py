"""Bayes filters for MicroPython. Each name loads its module on first use."""

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

_HOMES = {
    "AutoFilter": "microbayes.auto",
    "Model": "microbayes.nonlinear",
    "LinearModel": "microbayes.linear",
    "ContinuousModel": "microbayes.continuous",
    "Sensor": "microbayes.model",
    "Constraint": "microbayes.errorstate",
    "KalmanFilter": "microbayes.kalman",
    "UnscentedFilter": "microbayes.unscented",
    "InformationFilter": "microbayes.information",
    "FixedGainFilter": "microbayes.fixedgain",
    "ParticleFilter": "microbayes.particle",
    "CustomParticleFilter": "microbayes.custom",
    "GridFilter": "microbayes.grid",
}
__all__ = ("KalmanFilter", "LinearModel", "Model", "ParticleFilter", "Sensor")  # noqa: F822


def __getattr__(name: str) -> "Any":
    # MicroPython comes here for a module too, as in `from microbayes import state`.
    home = _HOMES.get(name, "microbayes." + name)
    try:
        module = __import__(home, None, None, (name,))
    except ImportError as error:
        if home not in str(error):
            raise
        cure = ". For the whole library, run `microbayes deploy` with no model."
        raise AttributeError("microbayes has no " + name + (cure if name in _HOMES else ""))
    return getattr(module, name) if name in _HOMES else module
