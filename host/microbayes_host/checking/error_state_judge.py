"""Judges an error-state filter's steps. The twin keeps its own round and trail."""

import numpy as np

from microbayes_host.checking.kalman_judge import CovarianceJudge
from microbayes_host.checking.records import Reply
from microbayes_host.twin.base import Filter, Row
from microbayes_host.twin.error_state import ErrorStateFilter
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Vector


class ErrorStateJudge(CovarianceJudge[ErrorStateFilter]):
    filter_class = ErrorStateFilter

    def _place(
        self, twin: ErrorStateFilter, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        super()._place(twin, last, reply, rounding)
        if rounding:
            twin.disturb(rounding)

    def _sizes(self, x: Vector) -> Vector:
        """Each part of a quaternion is rounded as a part of 1."""
        sizes = np.abs(x)
        for k in self.twin.model.rotation_at:
            sizes[k : k + 4] = 1.0
        return sizes

    def _follow(self, step: int, row: Row, reply: Reply) -> Filter:
        """The free twin takes the device's memory, so that both decide on the same step."""
        free = super()._follow(step, row, reply)
        free.x = np.where(self.twin.space.is_memory, reply.x, free.x)
        return free
