"""The filters in float64 NumPy, from the textbook equations.

The twin shares the model and the random stream with the board, and none of its filter code, so
that one mistake cannot pass on both sides.
"""

from microbayes_host.twin.batch import Estimates, make_filter, run
from microbayes_host.twin.kalman import KalmanFilter
from microbayes_host.twin.particle import ParticleFilter

__all__ = ["Estimates", "KalmanFilter", "ParticleFilter", "make_filter", "run"]
