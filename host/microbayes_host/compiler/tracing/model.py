"""Runs the user's model on symbolic numbers. Each `if` in it becomes a branch of the program."""

import copy
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import Any
from unittest.mock import patch

from microbayes import dual, linear, ud
from microbayes.model import Model, Parameters, Sensor, square
from microbayes.rebind import Rebinding
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Node
from microbayes_host.compiler.ir.symbols import Number, Symbol
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import place_in_model

MOST_PATHS = 256
DEEPEST_PATH = 32
MOST_BRANCHING_CLAMPS = 5


class _Undecided(BaseException):
    """Stops a run at a condition, so that it can be run again for each answer."""

    def __init__(self, condition: Symbol) -> None:
        self.condition = condition


def _floats(builder: Builder, values: Any) -> Any:
    if isinstance(values, list | tuple):
        return [_floats(builder, value) for value in values]
    return builder.as_float(values)


def _times(matrix: list[list[Number]], x: list[Number]) -> list[Number]:
    """linear._times without its test for zeros, which would become a branch for each entry."""
    return [sum(entry * value for entry, value in zip(row, x, strict=True)) for row in matrix]


class TracedModel:
    """The model's methods, for one function of the program and with symbolic parameters."""

    def __init__(
        self, builder: Builder, model: Model, parameters: dict[str, Number], epsilon: float
    ) -> None:
        self._epsilon = epsilon
        self._builder = builder
        self._model = copy.copy(model)
        self._model.p = Parameters(parameters)
        vars(self._model)["_derivatives"] = dual.Derivatives(model.functions(), self._replace)
        self._rebinding = Rebinding(model.functions(), self._replace)
        self._paths = 0
        self._answers: dict[Node, bool] = {}

    def advance(self, x: Sequence[Number], u: Sequence[Number], dt: Number) -> list[Number]:
        return self.run(lambda: self._model.advance(list(x), list(u), dt))

    def transition(self, x: Sequence[Number], u: Sequence[Number], dt: Number) -> list[Any]:
        return self.run(lambda: self._model.transition(list(x), list(u), dt))

    def expect(self, sensor: Sensor, x: Sequence[Number], known: list[Number]) -> list[Number]:
        return self.run(lambda: self._model.expect(sensor, list(x), known))

    def observation(self, sensor: Sensor, x: Sequence[Number], known: list[Number]) -> list[Any]:
        return self.run(lambda: self._model.observation(sensor, list(x), known))

    def reading_noise(self, sensor: Sensor, known: list[Number]) -> list[list[Number]]:
        return self.run(lambda: square(self._model.reading_noise(sensor, known)))

    def process_factors(self, x: Any, u: Sequence[Number], dt: Number) -> tuple[Any, Any]:
        return self.factor(self.run(lambda: square(self._model.process_noise(x, list(u), dt))))

    def shared_process_factors(self, u: Sequence[Number], dt: Number) -> tuple[Any, Any] | None:
        """None if Q depends on the state."""
        try:
            return self.process_factors(None, u, dt)
        except CompileError:
            return None

    def default_prior(self) -> list[list[Number]]:
        P = self._model.P
        return self.run(lambda: square(P(self._model.p) if callable(P) else P))

    def apply(self, function: Callable[..., Number], values: Sequence[Number]) -> Number:
        """An output or a starting guess: a function of (values, p)."""
        return self.run(lambda: function(list(values), self._model.p))

    def factor(self, matrix: list[list[Number]]) -> tuple[Any, Any]:
        def pivot(remainder: Number, variance: Number) -> Number:
            self._builder.require(variance >= 0.0)
            if remainder is variance:
                return variance
            self._builder.require(remainder >= -1e-3 * variance)
            return self._builder.math.max(remainder, 2 * self._epsilon * variance)

        return ud.factor(matrix, pivot)

    def run(self, function: Callable[[], Any]) -> Any:
        self._paths = 0
        with (
            self._rebinding,
            redirect_stdout(None),  # a model's print would only show symbols
            patch.object(dual, "math", self._builder.math),
            patch.object(linear, "_times", _times),
        ):
            return self._explore(function, {})

    def _explore(self, function: Callable[[], Any], answers: dict[Node, bool]) -> Any:
        def decide(condition: Symbol) -> bool:
            if condition.node not in answers:
                raise _Undecided(condition)
            return answers[condition.node]

        self._builder.decider, self._answers = decide, answers
        try:
            return _floats(self._builder, function())
        except _Undecided as stop:
            condition = stop.condition
            self._paths += 1
            if self._paths > MOST_PATHS or len(answers) > DEEPEST_PATH:
                raise _refusal(stop, "it loops or branches too often on run-time values") from None
        except CompileError:
            raise
        except Exception as error:
            cause = error.__context__ or error
            raise _refusal(cause, f"{type(cause).__name__}: {cause}") from error
        finally:
            self._builder.decider = None
        return self._builder.choose(
            condition,
            lambda: self._explore(function, answers | {condition.node: True}),
            lambda: self._explore(function, answers | {condition.node: False}),
        )

    def _replace(self, name: str, original: Callable[..., Any]) -> Callable[..., Any]:
        if name not in ("min", "max"):
            return dual._replace(name, original)

        def extreme(*values: Any) -> Any:
            best, *others = values if len(values) > 1 else values[0]
            for other in others:
                wins = other < best if name == "min" else other > best
                if self._branches_on(wins, other, best):
                    best = other if wins else best
                else:
                    best = self._select(wins, other, best)
            return best

        return extreme

    def _branches_on(self, condition: Number, *values: Any) -> bool:
        """A value that is clamped has no derivative, which only a branch can tell sqrt or asin.

        Each branch doubles the paths, so further clamps select.
        """
        if not isinstance(condition, Symbol) or not any(isinstance(v, dual.Dual) for v in values):
            return False
        return condition.node in self._answers or len(self._answers) < MOST_BRANCHING_CLAMPS

    def _select(self, condition: Number, a: Any, b: Any) -> Any:
        if not isinstance(a, dual.Dual) and not isinstance(b, dual.Dual):
            return self._builder.select(condition, *_floats(self._builder, (a, b)))
        a, b = (v if isinstance(v, dual.Dual) else dual.Dual(v, {}) for v in (a, b))
        slopes = {
            k: self._select(condition, a.slopes.get(k, 0.0), b.slopes.get(k, 0.0))
            for k in a.slopes | b.slopes
        }
        return dual.Dual(self._select(condition, a.value, b.value), slopes)


def _refusal(error: BaseException, cause: str) -> CompileError:
    return CompileError(
        f"The model cannot be compiled: {cause}{place_in_model(error)}\n"
        "Use arithmetic, `math` functions, min, max and `if` there, or pass --engine plain."
    )
