"""Runs the twin over whole arrays."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from microbayes.domain import out_of_domain
from microbayes.model import Model
from microbayes_host.twin.base import Filter
from microbayes_host.twin.custom import CustomParticleFilter
from microbayes_host.twin.grid import GridFilter
from microbayes_host.twin.information import InformationFilter
from microbayes_host.twin.kalman import KalmanFilter
from microbayes_host.twin.spec import FilterSpec, filter_spec
from microbayes_host.twin.steady import FixedGainFilter
from microbayes_host.twin.unscented import UnscentedFilter

_CLASSES = {
    "kalman": KalmanFilter,
    "particle": CustomParticleFilter,
    "unscented": UnscentedFilter,
    "information": InformationFilter,
    "fixed_gain": FixedGainFilter,
    "grid": GridFilter,
}


def make_filter(model: Model, filter: FilterSpec | str = "kalman") -> Any:
    spec = filter_spec(filter)
    return _CLASSES[spec.kind](model, **spec.arguments_for(model))


@dataclass(frozen=True)
class Estimates:
    """What a filter held after each row. Columns are in the order of the model's names."""

    x: np.ndarray
    sd: np.ndarray
    outputs: np.ndarray
    log_likelihood: np.ndarray  # of each row's readings; 0 for a refused step
    outcomes: np.ndarray  # 0 missing, 1 used, 2 rejected, 3 rejected and recovered from
    completed: np.ndarray  # False where the step was refused
    P: np.ndarray | None = None

    @classmethod
    def blank(
        cls, model: Model, rows: int, covariance: bool = False, zeros: Callable[..., Any] = np.zeros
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
        )

    def keep(self, row: int, source: Any, completed: bool, outputs: Any) -> None:
        """Fill a row from anything that has a filter's attributes."""
        P = source.P
        self.x[row], self.sd[row] = source.x, np.sqrt(np.abs(P.diagonal()))
        self.outputs[row], self.completed[row] = outputs, completed
        if completed:
            self.log_likelihood[row], self.outcomes[row] = source.log_likelihood, source.outcomes
        if self.P is not None:
            self.P[row] = P

    def head(self, rows: int) -> "Estimates":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: a[:rows] for k, a in arrays.items() if a is not None})


def outputs_of(twin: Filter) -> list[float]:
    """The model's outputs, or NaN if the state is outside their domain."""
    try:
        return list(twin.outputs.values())
    except Exception as error:
        if not out_of_domain(error):
            raise
        return [np.nan] * len(twin.model.outputs)


def take_row(twin: Filter, first: bool, z: Any, u: Any, dt: float | None) -> bool:
    """A run's first row restarts the filter, and is an update with no prediction before it."""
    if not first:
        return twin.step(z, u, dt)
    twin.reset()
    return twin.update(z)


def run(
    model: Model,
    z: ArrayLike,
    u: ArrayLike | None = None,
    dt: ArrayLike | None = None,
    *,
    filter: FilterSpec | str = "kalman",
    starts: ArrayLike | None = None,
    covariance: bool = True,
    after_row: Callable[[int, Any], None] | None = None,
) -> Estimates:
    """Filter rows of readings, with NaN for a missing one. Row 0 is an update alone.

    `u` and `dt` lead up to their row; `dt` may be one number. `starts` marks further rows at
    which to begin afresh. `after_row(row, twin)` can watch the filter.
    """
    readings = np.asarray(z, dtype=float)
    rows = len(readings)
    inputs = None if u is None else np.asarray(u, dtype=float)
    steps = None if dt is None else np.broadcast_to(np.asarray(dt, dtype=float), rows)
    if inputs is not None and len(inputs) != rows:
        raise ValueError(f"u has {len(inputs)} rows and z has {rows}: give one for each")
    firsts = np.arange(rows) == 0
    if starts is not None:
        firsts |= np.asarray(starts, dtype=bool)
    twin, estimates = make_filter(model, filter), Estimates.blank(model, rows, covariance)
    for row in range(rows):
        motion = (None if inputs is None else inputs[row], None if steps is None else steps[row])
        completed = take_row(twin, firsts[row], readings[row], *motion)
        estimates.keep(row, twin, completed, outputs_of(twin))
        if after_row:
            after_row(row, twin)
    return estimates
