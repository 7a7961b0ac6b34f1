"""The filters in float64 NumPy, from the textbook equations.

The twin shares the model and the random stream with the board, and none of its filter code, so
that one mistake cannot pass on both sides.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from microbayes_host.lazy import on_first_use

_HOMES = {
    "AutoFilter": "auto",
    "Estimates": "estimates",
    "FixedGainFilter": "steady",
    "GridFilter": "grid",
    "InformationFilter": "information",
    "KalmanFilter": "kalman",
    "ParticleFilter": "custom",
    "UnscentedFilter": "unscented",
    "make_filter": "batch",
    "run": "batch",
    "smooth": "smoother",
    "steady_state": "steady",
    "trajectories": "paths",
}
__all__ = list(_HOMES)
_look_up = on_first_use(__name__, _HOMES)


def __getattr__(name: str) -> Any:
    """The modules are attributes too, as in `twin.batch.take_row`."""
    is_module = name.isidentifier() and find_spec(f".{name}", __name__)
    return import_module(f".{name}", __name__) if is_module else _look_up(name)
