"""Runs the twin over whole arrays."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from microbayes.domain import out_of_domain
from microbayes.model import Model
from microbayes_host.twin.auto import AutoFilter
from microbayes_host.twin.base import Filter
from microbayes_host.twin.custom import ParticleFilter
from microbayes_host.twin.estimates import Estimates
from microbayes_host.twin.grid import GridFilter
from microbayes_host.twin.information import InformationFilter
from microbayes_host.twin.kalman import KalmanFilter
from microbayes_host.twin.replaying import ReplayingEvaluator
from microbayes_host.twin.shapes import Values, Vector
from microbayes_host.twin.spec import OWN, FilterSpec, filter_spec
from microbayes_host.twin.steady import FixedGainFilter
from microbayes_host.twin.unscented import UnscentedFilter

_CLASSES: dict[str, Callable[..., Filter]] = {
    "kalman": KalmanFilter,
    "particle": ParticleFilter,
    "unscented": UnscentedFilter,
    "information": InformationFilter,
    "fixed_gain": FixedGainFilter,
    "grid": GridFilter,
    "auto": AutoFilter,
}


def make_filter(model: Model, filter: FilterSpec | str = OWN) -> Filter:
    spec = filter_spec(filter, model)
    return _CLASSES[spec.kind](model, **spec.arguments_for(model))


def outputs_of(twin: Filter, x: Vector | None = None) -> list[float]:
    """The model's outputs at x or the twin's own state, or NaN if that is outside their domain."""
    try:
        state = (twin.x if x is None else x).tolist()
        return [twin.evaluator.apply(output, state) for output in twin.model.outputs.values()]
    except Exception as error:
        if not out_of_domain(error):
            raise
        return [np.nan] * len(twin.model.outputs)


def take_row(twin: Filter, first: bool, z: Values, u: Values, dt: float | None) -> bool:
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
    filter: FilterSpec | str = OWN,
    starts: ArrayLike | None = None,
    covariance: bool = True,
    after_row: Callable[[int, Filter], None] | None = None,
    pure: bool = False,
) -> Estimates:
    """Filter rows of readings, with NaN for a missing one. Row 0 is an update alone.

    `u` and `dt` lead up to their row; `dt` may be one number. `starts` marks further rows at
    which to begin afresh. `after_row(row, twin)` can watch the filter. `pure` is quicker, and
    says that nothing changes what the model's functions read meanwhile.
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
    twin.evaluator = ReplayingEvaluator(twin.model, pure=pure)
    for row in range(rows):
        motion = (None if inputs is None else inputs[row], None if steps is None else steps[row])
        completed = take_row(twin, firsts[row], readings[row], *motion)
        estimates.keep(row, twin, twin.covariance(), completed, outputs_of(twin))
        if after_row:
            after_row(row, twin)
    return estimates
