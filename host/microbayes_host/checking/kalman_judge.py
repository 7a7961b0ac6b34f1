"""Judges a Kalman or unscented filter's steps, and a Kalman filter's ordinary ones in batches."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from microbayes.model import Model
from microbayes_host.checking.drift_judge import DriftJudge
from microbayes_host.checking.records import Codec, Reply
from microbayes_host.checking.tolerance import Comparison, Difference
from microbayes_host.twin.base import Row
from microbayes_host.twin.batch import outputs_of
from microbayes_host.twin.kalman import KalmanFilter, Moments
from microbayes_host.twin.ordinary import BatchKalmanFilter, Worked
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.spec import FilterSpec
from microbayes_host.twin.unscented import UnscentedFilter

SomeKalman = TypeVar("SomeKalman", bound=KalmanFilter)

# A step that takes more than this share of a tolerance is judged by itself.
_PLAINLY_WITHIN = 0.9


class CovarianceJudge(DriftJudge[SomeKalman]):
    def _place(
        self, twin: SomeKalman, last: Reply | None, reply: Reply, rounding: Rounding | None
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
        self,
        before: SomeKalman,
        twin: SomeKalman,
        row: Row,
        reply: Reply,
        rounding: Rounding | None,
    ) -> list[Comparison]:
        moments = Moments(twin.x, twin.P, twin.P_prior, np.array(twin.innovation_variances))
        comparisons, slack = self._compare_moments(before.x, row.z, moments, reply.x, reply.P)
        return comparisons + self._compare_readings(twin, reply, slack)


class UnscentedJudge(CovarianceJudge[UnscentedFilter]):
    filter_class = UnscentedFilter


class KalmanJudge(CovarianceJudge[BatchKalmanFilter]):
    """A batch can only pass a step. Any other verdict comes from judging the step by itself."""

    filter_class = BatchKalmanFilter
    rows_ahead = 512

    def __init__(
        self, model: Model, spec: FilterSpec, codec: Codec, float_bits: int, rows: int
    ) -> None:
        super().__init__(model, spec, codec, float_bits, rows)
        # The steps ahead that pass if they prove ordinary, with the share of a tolerance they take.
        self._within: dict[int, tuple[Worked, float]] = {}

    def look_ahead(self, first: int, rows: Sequence[Row], replies: Sequence[Reply]) -> None:
        x, P = np.array([r.x for r in replies]), np.array([r.P for r in replies])
        last = self._last or replies[0]  # a log's first row needs none: it is never ordinary
        x_before, P_before = np.r_[[last.x], x[:-1]], np.r_[[last.P], P[:-1]]
        try:
            outputs = np.array([outputs_of(self.twin, reply.x) for reply in replies])
        except Exception:  # a mistake in the model, which is reported with its row
            self._within = {}
            return
        batch = self.twin.work_out(rows, x_before, P_before)
        z = np.array([row.z for row in rows])
        comparisons, slack = self._compare_moments(x_before, z, batch.moments, x, P)
        likelihoods = np.array([[reply.log_likelihood] for reply in replies])
        comparisons += [
            self._compare_likelihood(
                likelihoods, batch.log_likelihoods[:, None], batch.surprises, slack
            ),
            self._compare_outputs(np.array([reply.outputs for reply in replies]), outputs),
        ]
        used = np.max([comparison.largest_shares() for comparison in comparisons], axis=0)
        self._within = {
            first + i: (batch.steps[i], share)
            for i, share in enumerate(used.tolist())
            if share <= _PLAINLY_WITHIN and replies[i].completed and not rows[i].first
        }

    def _judge_step(self, step: int, row: Row, reply: Reply) -> Difference | None:
        if step in self._within:
            worked, share = self._within[step]
            lost = reply.lost if self._compares_lost else None
            if self.twin.take_worked(row, worked, reply.outcomes, lost):
                self.tolerance_used[step] = share
                return None
        return super()._judge_step(step, row, reply)
