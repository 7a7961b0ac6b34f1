"""Judges an information filter's steps."""

import numpy as np

from microbayes_host.checking.drift_judge import DriftJudge
from microbayes_host.checking.judge import spread
from microbayes_host.checking.records import Reply
from microbayes_host.checking.tolerance import Comparison
from microbayes_host.twin.base import Filter, Row
from microbayes_host.twin.information import InformationFilter
from microbayes_host.twin.rounding import Rounding


class InformationJudge(DriftJudge[InformationFilter]):
    """Compares Y in place of P, and only those states of which something is known."""

    filter_class = InformationFilter

    def _place(
        self, twin: InformationFilter, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        if last:
            twin.x, twin.Y = last.x, self.codec.information(last.state, rounding)
        if rounding:
            twin.x = rounding.array(twin.x)

    def _compare(
        self,
        before: InformationFilter,
        twin: InformationFilter,
        row: Row,
        reply: Reply,
        rounding: Rounding | None,
    ) -> list[Comparison]:
        names, sd, scale = self.model.states, spread(twin.P), spread(twin.Y)
        known = np.isfinite(sd)
        # Rounding grows by how much less is known of a state alone than given the rest.
        magnification = (sd * scale)[known].max(initial=1.0)
        size = np.abs(twin.x) + np.abs(before.x) + sd * magnification
        return [
            Comparison(names.__getitem__, reply.x, twin.x, self.unit * size, self.angles),
            Comparison(
                lambda i, k: f"the information on {names[i]}" + f" and {names[k]}" * bool(i != k),
                self.codec.information(reply.state),
                twin.Y,
                self.unit * magnification * np.outer(scale, scale) + 1e-29,
            ),
            *self._compare_readings(twin, reply, self.unit * magnification),
        ]

    def _follow(self, step: int, row: Row, reply: Reply) -> Filter:
        followed = super()._follow(step, row, reply)
        if np.isinf(reply.P).any():
            # Any value is right for an unknown state, so the free twin takes the device's.
            self._free = self.twin.snapshot()
            self._free.x = reply.x
        return followed
