"""Judges a grid filter's steps: a cloud whose places are fixed."""

import numpy as np

from microbayes_host.checking.particle_judge import CloudJudge
from microbayes_host.checking.records import Reply
from microbayes_host.checking.tolerance import Comparison
from microbayes_host.twin.grid import GridFilter
from microbayes_host.twin.rounding import Rounding


class GridJudge(CloudJudge[GridFilter]):
    filter_class = GridFilter

    def _place(
        self, twin: GridFilter, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        cells = twin.cloud
        super()._place(twin, last, reply, rounding)
        twin.cloud = cells
        if rounding:
            twin.log_weights = rounding.array(twin.log_weights)

    def _compare_weights(
        self, before: GridFilter, twin: GridFilter, reply: Reply, slack: float
    ) -> Comparison:
        """As weights, since the far tails are small differences of large numbers."""
        ours, theirs = np.exp(twin.log_weights), np.exp(reply.state["log_weights"].astype(float))
        # A place on the grid is rounded in units of its cells.
        cells = max(axis.cells + abs(axis.first) / axis.width for axis in twin.axes)
        return Comparison(
            lambda i: f"the weight of cell {i}", theirs, ours, slack + self.unit * cells
        )
