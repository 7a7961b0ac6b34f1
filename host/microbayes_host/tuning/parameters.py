"""Finds which of a model's parameters are noise, and how each one scales a variance."""

import bisect
import copy
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from microbayes.domain import out_of_domain
from microbayes.errorstate import Constraint, ErrorStateModel
from microbayes.model import Model, Parameters, Sensor
from microbayes_host.logs.rows import Rows
from microbayes_host.twin.evaluation import as_matrix

# How far the search may go from a default, as the logarithm of a ratio of variances.
REACH = 70.0
MOST_RAISED = 3.0  # times a deviation: see is_all_constraints


def is_all_constraints(model: Model) -> bool:
    """Their errors last, so the likelihood takes a filter that follows them for a good one."""
    return all(sensor.is_constraint for sensor in model.sensors)


@dataclass(frozen=True)
class Axis:
    """A parameter on the search's scale: the logarithm of its variance, 0 at its default."""

    name: str
    default: float
    power: float  # 1 for a variance, 2 for a standard deviation
    is_noise: bool
    lowest: float = -REACH
    highest: float = REACH

    def value(self, place: float) -> float:
        return (self.default or 1.0) * math.exp(place / self.power)


def _flat(functions: Iterator[Callable[[], ArrayLike]]) -> np.ndarray:
    """Every number that the functions give. One that leaves its domain gives none."""
    parts = [np.zeros(0)]
    for function in functions:
        try:
            parts.append(np.ravel(function()).astype(float))
        except Exception as error:
            if not out_of_domain(error):
                raise
    return np.concatenate(parts)


def _column(k: int, model: Model, constraint: Constraint) -> list[float]:
    """Its errors (0) or their variances (1), at the start."""
    z, u = [1.0] * len(constraint.readings + constraint.known), [0.3] * len(model.driving)  # type: ignore[attr-defined]
    return [pair[k] for pair in constraint.errors(model.x, z, u, 0.1, model.p) or [(0.0, 0.0)]]


class Probe:
    """Evaluates a model at a few points: some of the log's rows, and some made up."""

    def __init__(self, model: Model, rows: Rows) -> None:
        self._model, self._rows = model, rows
        random = np.random.default_rng(0)
        inputs = len(model.inputs) + len(model.feedback)
        self._points = [
            ((model.x + size * random.random(len(model.x))).tolist(), u.tolist(), dt)
            for size, dt in ((0.1, 0.1), (0.9, 1.0))
            for u in (np.zeros(inputs), size * random.random(inputs))
        ]
        self._known = []
        for sensor in model.sensors:
            known = np.hstack([rows.z, rows.u])[:, sensor.known_at]
            known = known[np.isfinite(known).all(axis=1)]
            self._known.append(known[len(known) // 2].tolist() if len(known) else None)

    def _with(self, name: str, value: float) -> Model:
        """Unchecked, since a probe may go where the model is not valid."""
        model = copy.copy(self._model)
        model.p = Parameters(model.parameters | {name: value})
        return model

    def _sensors(self) -> list[tuple[Sensor, list[float]]]:
        pairs = zip(self._model.sensors, self._known, strict=True)
        return [
            (sensor, known)
            for sensor, known in pairs
            if known is not None and not sensor.is_constraint
        ]

    def means(self, name: str, value: float) -> np.ndarray:
        model = self._with(name, value)

        def each() -> Iterator[Callable[[], ArrayLike]]:
            for x, u, dt in self._points:
                yield functools.partial(model.advance, x, u, dt)
                for sensor, known in self._sensors():
                    yield functools.partial(model.expect, sensor, x, known)
            for constraint in getattr(model, "constraints", ()):
                yield functools.partial(_column, 0, model, constraint)

        return _flat(each())

    def noises(
        self, name: str, value: float, part: Callable[[np.ndarray], np.ndarray] = np.ravel
    ) -> np.ndarray:
        model = self._with(name, value)
        sources: list[Callable[[], Any]]
        sources = [functools.partial(model.process_noise, *point) for point in self._points]
        sources += [functools.partial(model.reading_noise, *pair) for pair in self._sensors()]
        if isinstance(model, ErrorStateModel) and model.input_noise is not None:
            sources += [functools.partial(model.input_variances, *point) for point in self._points]
        sources += [
            functools.partial(_column, 1, model, sensor)
            for sensor in model.sensors
            if isinstance(sensor, Constraint) and not {*sensor.readings} & {*model.feedback}
        ]
        return _flat(lambda source=source: part(as_matrix(source())) for source in sources)

    def changes(self, what: Callable[[str, float], np.ndarray], name: str) -> bool:
        value = self._model.parameters[name]
        return not np.array_equal(what(name, value), what(name, 0.7 * value or 0.3), True)

    def is_noise(self, name: str) -> bool:
        """It changes Q or R, and neither the motion nor what a sensor expects."""
        return self.changes(self.noises, name) and not self.changes(self.means, name)

    def is_bound(self, name: str) -> bool:
        """It sets the noise of a reading that is fed back into the motion.

        Such a reading predicts its successor, so the likelihood would drive its noise to nothing.
        """
        pairs = [pair for pair in self._sensors() if {*pair[0].readings} & {*self._model.feedback}]

        def noises(name: str, value: float) -> np.ndarray:
            model = self._with(name, value)
            return _flat(functools.partial(model.reading_noise, *pair) for pair in pairs)

        return self.changes(noises, name)

    def axis(self, name: str) -> Axis:
        default, is_noise = self._model.parameters[name], self.is_noise(name)
        power = self._power(name, default or 1.0) if is_noise else 0.0
        axis = Axis(name, default, power or 2.0, bool(power))
        if axis.is_noise and is_all_constraints(self._model):
            return replace(axis, lowest=0.0, highest=2 * math.log(MOST_RAISED))
        return replace(axis, lowest=self._lowest(axis))

    def _power(self, name: str, default: float) -> float:
        """Where the parameter outweighs what is added to it. 0 if it scales no variance."""
        for factor in (1e6, 1e-6):
            one, two = (self.noises(name, k * factor * default, np.diag) for k in (1, 2))
            if one.shape == two.shape and (both := (one > 0) & (two > 0)).any():
                powers = np.round(np.log2(two[both] / one[both]), 1)
                power = float(powers[np.abs(powers).argmax()])
                if 0.5 <= abs(power) <= 4:
                    return power
        return 0.0

    def _lowest(self, axis: Axis) -> float:
        """A reading is never more exact than its rounding. Below that, repeats pass as perfect."""
        lowest = -REACH
        for sensor, known in self._sensors() if axis.is_noise else ():
            places = np.arange(-REACH, REACH, 0.1)
            for j in range(len(sensor.readings)):

                def variance(
                    place: float, j: int = j, pair: tuple[Sensor, list[float]] = (sensor, known)
                ) -> float:
                    model = self._with(axis.name, axis.value(place))
                    return as_matrix(model.reading_noise(*pair))[j, j]

                floor = self._resolutions[sensor.first + j] ** 2 / 12
                k = bisect.bisect(places, floor, key=variance)
                if k < len(places):
                    lowest = max(lowest, places[k])
        return lowest

    @functools.cached_property
    def _resolutions(self) -> Sequence[float]:
        return [_resolution(column[np.isfinite(column)]) for column in self._rows.z.T]


def _resolution(values: np.ndarray) -> float:
    """The least step between values, or between their changes: a fast ramp has no close values."""
    if len(steps := np.diff(np.unique(values))) == 0:
        return 0.0
    finer = np.diff(np.unique(np.diff(values)))
    return float(finer[finer > 1e-12 * np.abs(values).max()].min(initial=steps.min()))
