"""Two costs of a point on the search's axes. Each is a negative log-likelihood."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from microbayes.base import RECOVERED, REJECTED
from microbayes_host.tuning.innovations import GATE, REFUSED, Innovations, Runner
from microbayes_host.tuning.parameters import Axis

# For each reading of a refused step: more than any reading that is weighed can cost.
_REFUSAL = 200.0
# A gate that lets nothing through.
_SHUT = 1e-100
_STEP = 1e-3
# Both signs, each over a range of e^10.
_OUTLIER_SIZES = 20


class Likelihood:
    """Of all readings, with those beyond the gate priced as outliers. It jumps at the gate."""

    def __init__(
        self,
        runner: Runner,
        axes: Sequence[Axis],
        table: np.ndarray,
        tick: Callable[[], object],
        spreads: Mapping[str, float] = {},
    ) -> None:
        """`spreads` gives any STATE_sd to start from."""
        self.runner, self.axes, self.table, self.tick = runner, axes, table, tick
        self.lowest = np.array([axis.lowest for axis in axes])
        self.highest = np.array([axis.highest for axis in axes])
        self.spreads = spreads
        self._overrides: dict[str, float] = {}

    def head(self, rows: int) -> "Likelihood":
        return Likelihood(self.runner, self.axes, self.table[:rows], self.tick, self.spreads)

    def starting_from(self, spreads: Mapping[str, float]) -> "Likelihood":
        other = copy.copy(self)
        other.spreads = spreads
        return other

    def bounded(self, point: np.ndarray) -> np.ndarray:
        return np.clip(point, self.lowest, self.highest)

    def innovations(self, point: np.ndarray) -> Innovations:
        self.tick()
        values = {a.name: a.value(place) for a, place in zip(self.axes, point, strict=True)}
        return self.runner.run(self.table, {**values, **self.spreads, **self._overrides})

    def __call__(self, point: np.ndarray) -> float:
        found = self.innovations(point)
        weighed = found.weighed
        y, S = found.values[weighed], found.variances[weighed]
        with np.errstate(over="ignore"):
            cost = 0.5 * (y * y / S + np.log(math.tau * S)).sum()
        cost += self._outliers(found, len(y))
        return float(min(cost, 1e100) + _REFUSAL * (found.outcomes == REFUSED).sum())

    def _outliers(self, found: Innovations, inliers: int) -> float:
        """Outliers are as common as they are seen to be, and every order of size is as likely."""
        sizes = np.abs(found.values[found.outcomes >= REJECTED])
        if not len(sizes):
            return 0.0
        share = min(len(sizes) / (len(sizes) + inliers), 0.5)
        cost = np.log(sizes).sum() + len(sizes) * math.log(_OUTLIER_SIZES / share)
        cost -= inliers * math.log(1 - share)
        # Losing the sensor is the filter's own fault more often than the sensor's.
        lost = (found.outcomes == RECOVERED).sum() * (self.runner.model.patience + 1)
        return cost + lost * 0.5 * self.table[0, GATE] ** 2


class InlierLikelihood(Likelihood):
    """Gaussian and smooth: the gate's decisions are given, and stay the same at every point."""

    def __init__(self, whole: Likelihood, outcomes: np.ndarray) -> None:
        table, model = whole.table.copy(), whole.runner.model
        recovers = (outcomes == RECOVERED).any(axis=1)
        first = table.shape[1] - len(model.readings + model.known)
        readings = table[:, first : first + len(model.readings)]
        readings[np.where(recovers[:, None], outcomes != RECOVERED, outcomes == REJECTED)] = np.nan
        table[:, GATE] = _SHUT * recovers
        super().__init__(whole.runner, whole.axes, table, whole.tick, whole.spreads)
        self._overrides = {"patience": 0}

    def _outliers(self, found: Innovations, inliers: int) -> float:
        return 0.0

    def information(self, point: np.ndarray) -> np.ndarray:
        """Fisher's matrix, from how the innovations and their variances change along each axis."""
        here = self.innovations(point)
        moved = [self.innovations(point + step) for step in _STEP * np.eye(len(point))]
        kept = np.logical_and.reduce([found.weighed for found in (here, *moved)])
        y, S = here.values[kept], here.variances[kept]
        means = np.array([(found.values[kept] - y) / np.sqrt(S) for found in moved]) / _STEP
        spreads = np.array([np.log(found.variances[kept] / S) for found in moved]) / _STEP
        return means @ means.T + 0.5 * spreads @ spreads.T
