"""Judges for the fixed-gain, information and grid filters."""

import copy
from typing import Any

import numpy as np

from microbayes_host.checking.judge import spread
from microbayes_host.checking.kalman_judge import KalmanJudge
from microbayes_host.checking.particle_judge import ParticleJudge
from microbayes_host.checking.records import Reply, Row
from microbayes_host.checking.tolerance import Comparison, Difference
from microbayes_host.twin.rounding import Rounding


class FixedGainJudge(KalmanJudge):
    def _place(
        self, twin: Any, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        x = last.x if last else twin.x
        twin.x = rounding.array(x) if rounding else x


class InformationJudge(KalmanJudge):
    """Compares Y in place of P, and only those states of which something is known."""

    def _place(
        self, twin: Any, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        if last:
            twin.x, twin.Y = last.x, self.codec.information(last.state, rounding)
        if rounding:
            twin.x = rounding.array(twin.x)

    def _compare(
        self, before: Any, twin: Any, row: Row, reply: Reply, rounding: Rounding | None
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

    def _follow(self, step: int, reply: Reply) -> Difference | None:
        difference = super()._follow(step, reply)
        if np.isinf(reply.P).any():
            # Any value is right for an unknown state, so the free twin takes the device's.
            self._free = copy.copy(self.twin)
            self._free.x = reply.x
        return difference


class GridJudge(ParticleJudge):
    def _place(
        self, twin: Any, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        cells = twin.cloud
        super()._place(twin, last, reply, rounding)
        twin.cloud = cells
        if rounding:
            twin.log_weights = rounding.array(twin.log_weights)

    def _compare_weights(self, before: Any, twin: Any, reply: Reply, slack: float) -> Comparison:
        """As weights, since the far tails are small differences of large numbers."""
        ours, theirs = np.exp(twin.log_weights), np.exp(reply.state["log_weights"].astype(float))
        # A place on the grid is rounded in units of its cells.
        cells = max(axis.cells + abs(axis.first) / axis.width for axis in twin._axes)
        return Comparison(
            lambda i: f"the weight of cell {i}", theirs, ours, slack + self.unit * cells
        )
