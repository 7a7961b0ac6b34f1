"""Judges a fixed-gain filter's steps, in which only x changes."""

import numpy as np

from microbayes_host.checking.drift_judge import DriftJudge
from microbayes_host.checking.records import Reply
from microbayes_host.checking.tolerance import Comparison
from microbayes_host.twin.base import Row
from microbayes_host.twin.kalman import Moments
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.steady import FixedGainFilter


class FixedGainJudge(DriftJudge[FixedGainFilter]):
    filter_class = FixedGainFilter

    def _place(
        self, twin: FixedGainFilter, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        x = last.x if last else twin.x
        twin.x = rounding.array(x) if rounding else x

    def _compare(
        self,
        before: FixedGainFilter,
        twin: FixedGainFilter,
        row: Row,
        reply: Reply,
        rounding: Rounding | None,
    ) -> list[Comparison]:
        P = twin.covariance()
        moments = Moments(twin.x, P, P, np.array(twin.innovation_variances))
        comparisons, slack = self._compare_moments(before.x, row.z, moments, reply.x, reply.P)
        return comparisons + self._compare_readings(twin, reply, slack)
