"""Judges a Kalman or unscented filter's steps, and a Kalman filter's ordinary ones in batches."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from microbayes.base import USED
from microbayes.model import Model
from microbayes_host.checking.drift_judge import DriftJudge
from microbayes_host.checking.records import Codec, Reply
from microbayes_host.checking.tolerance import Comparison, Difference
from microbayes_host.twin.base import Filter, Row
from microbayes_host.twin.batch import outputs_of, take_row
from microbayes_host.twin.kalman import KalmanFilter, Moments
from microbayes_host.twin.ordinary import BatchKalmanFilter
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


class KalmanJudge(CovarianceJudge[KalmanFilter]):
    """A batch can only pass a step. Any other verdict comes from judging the step by itself.

    Through the steps that a batch passes, the free twin alone keeps the records at the gate.
    """

    filter_class = KalmanFilter
    rows_ahead = 512

    def __init__(
        self, model: Model, spec: FilterSpec, codec: Codec, float_bits: int, rows: int
    ) -> None:
        super().__init__(model, spec, codec, float_bits, rows)
        self._batches = BatchKalmanFilter(model)
        self._evaluator = self.twin.evaluator = self._batches.evaluator
        self._real = np.float64 if float_bits == 64 else np.float32
        # The steps ahead that pass if they prove ordinary, with the share of a tolerance they take.
        self._within: dict[int, float] = {}

    def look_ahead(self, first: int, rows: Sequence[Row], replies: Sequence[Reply]) -> None:
        x, P = np.array([r.x for r in replies]), np.array([r.P for r in replies])
        last = self._last or replies[0]  # a log's first row needs none: it is never ordinary
        x_before, P_before = np.r_[[last.x], x[:-1]], np.r_[[last.P], P[:-1]]
        try:
            outputs = np.array([outputs_of(self._batches, reply.x) for reply in replies])
        except Exception:  # a mistake in the model, which is reported with its row
            self._within = {}
            return
        batch = self._batches.work_out(rows, x_before, P_before, self._feedback_as_sent())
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
        is_used = np.array([reply.outcomes for reply in replies]) == batch.present * USED
        is_plain = (is_used & (batch.surprises <= (self.model.gate or np.inf))).all(axis=1)
        self._within = {
            first + i: used[i]
            for i in np.flatnonzero(is_plain & (used <= _PLAINLY_WITHIN)).tolist()
            if replies[i].completed and not rows[i].first
        }

    def _feedback_as_sent(self) -> list[float]:
        return np.array(self.twin._feedback, self._real).tolist()

    def _judge_step(self, step: int, row: Row, reply: Reply) -> Difference | None:
        if step in self._within and self._proves_ordinary(step, row, reply):
            self.tolerance_used[step] = self._within[step]
            return None
        if self.twin is self._free:
            feedback, self.twin = self._feedback_as_sent(), self.twin.snapshot()
            self.twin.evaluator, self.twin._feedback = self._evaluator, feedback
        return super()._judge_step(step, row, reply)

    def _proves_ordinary(self, step: int, row: Row, reply: Reply) -> bool:
        """If so, the free twin has taken the step."""
        free = self._free.snapshot()
        assert isinstance(free, KalmanFilter)
        starting, free.led_by = free._starting, reply.outcomes
        is_ordinary = (
            free.uses_what_passes
            and take_row(free, *self.codec.as_logged(step, row))
            and free._starting == starting
            and free.outcomes == reply.outcomes
            and not any(free.stretches)
            and (free.lost == reply.lost or not self._compares_lost)
        )
        if is_ordinary:
            self.twin = self._free = free
        return is_ordinary

    def _follow(self, step: int, row: Row, reply: Reply) -> Filter:
        return self._free if self.twin is self._free else super()._follow(step, row, reply)
