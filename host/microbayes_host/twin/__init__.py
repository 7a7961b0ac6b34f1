"""The filters in float64 NumPy, from the textbook equations.

The twin shares the model and the random stream with the board, and none of its filter code, so
that one mistake cannot pass on both sides.
"""

from microbayes_host.twin.batch import Estimates, make_filter, run
from microbayes_host.twin.custom import CustomParticleFilter as ParticleFilter
from microbayes_host.twin.grid import GridFilter
from microbayes_host.twin.information import InformationFilter
from microbayes_host.twin.kalman import KalmanFilter
from microbayes_host.twin.paths import trajectories
from microbayes_host.twin.smoother import smooth
from microbayes_host.twin.steady import FixedGainFilter, steady_state
from microbayes_host.twin.unscented import UnscentedFilter

__all__ = [
    "Estimates",
    "FixedGainFilter",
    "GridFilter",
    "InformationFilter",
    "KalmanFilter",
    "ParticleFilter",
    "UnscentedFilter",
    "make_filter",
    "run",
    "smooth",
    "steady_state",
    "trajectories",
]
