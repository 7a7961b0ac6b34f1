"""Judges AutoFilter's steps, each from all that the device held before it."""

import numpy as np

from microbayes_host.checking.judge import Judge
from microbayes_host.checking.records import Reply
from microbayes_host.checking.tolerance import Comparison, Difference
from microbayes_host.twin.auto import GAINS, AutoFilter, Kept
from microbayes_host.twin.base import Filter, Row
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Stack

_PARTS = ("lag", "speed", "score")
_NAMES = [
    *Kept._fields,
    *(f"the {part} of filter {k}" for part in _PARTS for k in range(len(GAINS))),
]
_WHOLE = np.isin(_NAMES, ("strikes", "used", "age"))


class AutoJudge(Judge[AutoFilter]):
    filter_class = AutoFilter

    def _place(
        self, twin: AutoFilter, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        if last:
            numbers = last.state["kept"].astype(float)
            numbers = np.where(_WHOLE, numbers, rounding.array(numbers)) if rounding else numbers
            kept, bank = np.split(numbers, [len(Kept._fields)])
            twin.kept, twin.bank = Kept(*kept.tolist()), bank.reshape(3, -1)

    def _compare(
        self,
        before: AutoFilter,
        twin: AutoFilter,
        row: Row,
        reply: Reply,
        rounding: Rounding | None,
    ) -> list[Comparison]:
        ours = np.r_[twin.kept, twin.bank.ravel()]
        # Lags and speeds are differences of about the size of the noise and the largest lag.
        size = np.sqrt(twin.kept.noise) + np.abs(before.bank[0]).max() + abs(twin.kept.slope)
        sizes = np.abs(ours) + [
            size * ("lag" in n or "speed" in n or n == "slope") + 16 * ("score" in n)
            for n in _NAMES
        ]
        sd, names = np.sqrt(twin.covariance().diagonal()), self.model.states
        rates = np.array([1, 1 / (twin.kept.period or 1)])[: len(sd)]
        return [
            Comparison(
                names.__getitem__, reply.x, twin.x, self.unit * (np.abs(twin.x) + size * rates)
            ),
            Comparison(
                _NAMES.__getitem__, reply.state["kept"].astype(float), ours, self.unit * sizes
            ),
            Comparison(
                lambda k: f"the deviation of {names[k]}",
                np.sqrt(reply.P.diagonal()),
                sd,
                self.unit * (8 * sd + np.abs(twin.x)),
            ),
        ]

    def _follow(self, step: int, row: Row, reply: Reply) -> Filter:
        return self.twin

    def _measure(self, steps: slice, x: Stack) -> Difference | None:
        self.disagreement[steps] = self._distances(steps, x).max(axis=1)
        return None
