"""Judges a Kalman filter's steps: x, P, and any drift over the run."""

import copy
from typing import Any

import numpy as np

from microbayes.model import Model
from microbayes_host.checking.judge import LEAST_SD, Judge, spread
from microbayes_host.checking.records import Codec, Reply, Row
from microbayes_host.checking.tolerance import Comparison, Difference
from microbayes_host.twin import make_filter
from microbayes_host.twin.batch import take_row
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.spec import FilterSpec

# Rounding may build up over a run by this many standard deviations before the check fails.
DRIFT_LIMIT = 1.0


class KalmanJudge(Judge):
    """Also keeps a second twin that never sees the device's numbers, to show any drift."""

    def __init__(
        self, model: Model, spec: FilterSpec, codec: Codec, float_bits: int, rows: int
    ) -> None:
        super().__init__(model, spec, codec, float_bits, rows)
        self._free = make_filter(model, spec)

    def _place(
        self, twin: Any, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        if last:
            twin.x, twin.P = last.x, last.P
        if rounding:
            twin.x = rounding.array(twin.x)
            if last:
                U, D = map(rounding.array, self.codec.factors(last.state))
                twin.P = U * D @ U.T
            twin.P = rounding.symmetric(twin.P, 2.0**-50 if last else None)

    def _compare(
        self, before: Any, twin: Any, row: Row, reply: Reply, rounding: Rounding | None
    ) -> list[Comparison]:
        names = self.model.states
        sd, prior_sd = spread(twin.P), np.maximum(spread(twin.P_prior), spread(twin.P))
        # A reading much sharper than the prior magnifies rounding by the ratio of the two.
        sharpening = (prior_sd / sd).max()
        # Rounding a reading moves it by this many times epsilon of its own deviation.
        variances = np.array(twin.innovation_variances)
        used = variances > 0
        coarseness = (np.abs(row.z[: len(used)][used]) / np.sqrt(variances[used])).sum()
        size = np.abs(twin.x) + np.abs(before.x) + prior_sd * (1 + coarseness)
        return [
            Comparison(names.__getitem__, reply.x, twin.x, self.unit * size, self.angles),
            Comparison(
                lambda i, k: (
                    f"the variance of {names[i]}"
                    if i == k
                    else f"the covariance of {names[i]} and {names[k]}"
                ),
                reply.P,
                twin.P,
                self.unit * sharpening * np.outer(sd, sd) + LEAST_SD**2,
            ),
            *self._compare_readings(twin, reply, self.unit * (sharpening + coarseness)),
        ]

    def _follow(self, step: int, reply: Reply) -> Difference | None:
        row = self.codec.as_logged(step)
        self._free.led_by = reply.outcomes
        if row.first:
            self._free.reset()
        if reply.completed and not take_row(self._free, *row):
            self._free = copy.copy(self.twin)  # it lost a near tie at the domain's edge
        distances = self._measure(step, reply, self._free)
        k = int(distances.argmax())
        if distances[k] <= DRIFT_LIMIT:
            return None
        return Difference(
            step,
            self.model.states[k],
            float(reply.x[k]),
            float(self._free.x[k]),
            float(DRIFT_LIMIT * spread(self._free.P)[k]),
            "Each step was right but for rounding, yet the rounding has grown past a standard "
            "deviation. Subtract a large offset from this state, or give it more process noise.",
        )
