"""What a filter held after each row of a log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Protocol

import numpy as np

from microbayes.model import Model
from microbayes_host.twin.shapes import Mask, Matrix, Stack, Vector


class Stepped(Protocol):
    """A twin after a step, or a device's reply."""

    @property
    def x(self) -> Vector: ...

    @property
    def log_likelihood(self) -> float: ...

    @property
    def outcomes(self) -> Sequence[int]: ...

    @property
    def lost(self) -> bool: ...


@dataclass(frozen=True)
class Estimates:
    """Columns are in the order of the model's names."""

    x: Stack
    sd: Stack
    outputs: Stack
    log_likelihood: Stack  # of each row's readings; 0 for a refused step
    outcomes: Stack  # 0 missing, 1 used, 2 rejected, 3 rejected and recovered from
    completed: Mask  # False where the step was refused
    P: Stack | None = None
    lost: Mask = field(default_factory=lambda: np.zeros(0, bool))
    # A twin's innovations, in their own standard deviations. NaN where none was judged.
    scores: Stack = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def blank(
        cls,
        model: Model,
        rows: int,
        covariance: bool = False,
        zeros: Callable[..., Stack] = np.zeros,
    ) -> "Estimates":
        n = len(model.states)
        return cls(
            zeros((rows, n)),
            zeros((rows, n)),
            zeros((rows, len(model.outputs))),
            zeros(rows),
            zeros((rows, len(model.readings)), dtype=np.int8),
            zeros(rows, dtype=bool),
            zeros((rows, n, n)) if covariance else None,
            zeros(rows, dtype=bool),
            zeros((rows, len(model.readings)), dtype=np.float32),
        )

    def keep(
        self,
        row: int,
        source: Stepped,
        P: Matrix,
        completed: bool,
        outputs: Sequence[float] | Vector,
    ) -> None:
        self.x[row], self.sd[row] = source.x, np.sqrt(np.abs(P.diagonal()))
        self.outputs[row], self.completed[row], self.lost[row] = outputs, completed, source.lost
        if completed:
            self.log_likelihood[row], self.outcomes[row] = source.log_likelihood, source.outcomes
            if scores := getattr(source, "scores", None):  # a device reports none
                self.scores[row] = scores
        if self.P is not None:
            self.P[row] = P

    def head(self, rows: int) -> "Estimates":
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{k: a[:rows] for k, a in arrays.items() if a is not None})
