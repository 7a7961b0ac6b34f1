"""What the judges of filters with one estimate share: comparing x and P, and watching for drift."""

import numpy as np

from microbayes.model import Model
from microbayes_host.checking.judge import LEAST_SD, Judge, spread
from microbayes_host.checking.records import Codec, Reply
from microbayes_host.checking.tolerance import Comparison, Difference
from microbayes_host.trust.states import cure_for_coarseness
from microbayes_host.twin.base import Filter, Row, SomeFilter
from microbayes_host.twin.batch import make_filter, take_row
from microbayes_host.twin.kalman import Moments
from microbayes_host.twin.replaying import ReplayingEvaluator
from microbayes_host.twin.shapes import Matrix, Stack, Vector
from microbayes_host.twin.spec import FilterSpec

# Rounding may build up over a run by this many standard deviations before the check fails.
DRIFT_LIMIT = 1.0


class DriftJudge(Judge[SomeFilter]):
    """Also keeps a second twin that never sees the device's numbers."""

    def __init__(
        self, model: Model, spec: FilterSpec, codec: Codec, float_bits: int, rows: int
    ) -> None:
        super().__init__(model, spec, codec, float_bits, rows)
        self._free = make_filter(model, spec)
        # A check holds only for a model that gives the same whenever it is asked the same.
        self._free.evaluator = ReplayingEvaluator(self._free.model, pure=True)

    def _compare_moments(
        self, before: Vector, z: Vector, twin: Moments, x: Vector, P: Matrix
    ) -> tuple[list[Comparison], Vector]:
        """With the device's x and P, for one step or a stack. Also the slack for the readings."""
        names, sd = self.model.states, spread(twin.P)
        prior_sd = np.maximum(spread(twin.P_prior), sd)
        # A reading much sharper than the prior magnifies rounding by the ratio of the two.
        sharpening = (prior_sd / sd).max(axis=-1, keepdims=True)
        # Rounding a reading moves it by this many times epsilon of its own deviation.
        variances = twin.innovation_variances
        sizes = np.abs(z[..., : variances.shape[-1]]) / np.sqrt(variances)
        coarseness = np.where((variances > 0) & ~np.isnan(sizes), sizes, 0.0).sum(
            axis=-1, keepdims=True
        )
        size = self._sizes(twin.x) + np.abs(before) + prior_sd * (1 + coarseness)
        comparisons = [
            Comparison(names.__getitem__, x, twin.x, self.unit * size, self.angles),
            Comparison(
                lambda i, k: (
                    f"the variance of {names[i]}"
                    if i == k
                    else f"the covariance of {names[i]} and {names[k]}"
                ),
                P,
                twin.P,
                (self.unit * sharpening * sd)[..., None] * sd[..., None, :] + LEAST_SD**2,
            ),
        ]
        return comparisons, self.unit * (sharpening + coarseness)

    def _sizes(self, x: Vector) -> Vector:
        return np.abs(x)

    def _follow(self, step: int, row: Row, reply: Reply) -> Filter:
        self._free.led_by = reply.outcomes
        if row.first:
            self._free.reset()
        if reply.completed and not take_row(self._free, *self.codec.as_logged(step, row)):
            self._free = self.twin.snapshot()  # it lost a near tie at the domain's edge
        return self._free

    def _measure(self, steps: slice, x: Stack) -> Difference | None:
        distances = self._distances(steps, x)
        self.disagreement[steps] = distances.max(axis=1)
        drifted = np.flatnonzero(self.disagreement[steps] > DRIFT_LIMIT)
        if not len(drifted):
            return None
        i = int(drifted[0])
        step, k = steps.start + i, int(distances[i].argmax())
        return Difference(
            step,
            self.model.states[k],
            float(x[i, k]),
            float(self.twin_estimates.x[step, k]),
            float(DRIFT_LIMIT * (self.twin_estimates.sd[step, k] + LEAST_SD)),
            "Each step was right but for rounding, yet the rounding has grown past a standard "
            f"deviation. {cure_for_coarseness(self.model, self.model.states[k])}",
        )
