"""The user's model, with functions that write a program in place of working out numbers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from functools import partial, reduce
from operator import and_
from typing import Any, NoReturn

from microbayes import singular, ud
from microbayes.base import wrap
from microbayes.domain import attempt, require_finite
from microbayes.dual import Dual, jacobian
from microbayes.generic_math import GenericMath
from microbayes.linear import LinearModel
from microbayes.model import Model, Parameters, Sensor, copy_of, square
from microbayes.shapes import Factors, Matrix, Numbers, OfState, Vector
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.symbols import Condition, Symbol
from microbayes_host.compiler.tracing.flow import Flow
from microbayes_host.compiler.tracing.interpreter import Interpreter
from microbayes_host.compiler.tracing.joining import TracedDual
from microbayes_host.compiler.tracing.paths import Undecided, along_each_path
from microbayes_host.compiler.tracing.refusals import refusal, unread
from microbayes_host.compiler.tracing.tables import Tables
from microbayes_host.errors import CompileError


class TracedModel(Model):
    """For one function of the program. It is typed as the board sees it: symbols pass for floats.

    `settings` gives the parameters, and any gate and patience.
    """

    def __init__(
        self, b: Builder, model: Model, settings: Mapping[str, Any], epsilon: float, tables: Tables
    ):
        vars(self).update(vars(model))
        self.has_error_state = model.has_error_state
        self.b, self._epsilon, self._tables = b, epsilon, tables
        self.p = Parameters({name: settings[name] for name in model.parameters})
        self.gate, self.patience = settings.get("gate"), settings.get("patience", model.patience)
        self._model = copy_of(model)
        self._model.p = self.p
        self._math = GenericMath(model.functions())
        replacements: dict[object, Callable[..., object]] = {
            wrap: b.math.wrap,
            require_finite: b.require_finite,
            ud.factor: self.factor,
            attempt: self._attempt,
        }
        self.interpreter = Interpreter(Flow(b), tables, replacements)
        if isinstance(self._model, LinearModel):
            # Only the user's part may be traced path by path: F x tests each entry for zero.
            matrix = self._model.matrix
            vars(self._model)["matrix"] = lambda source, value: self.run(matrix, source, value)

    def advance(self, x: Numbers, u: Numbers, dt: float) -> Vector:
        return self._run_method(self._model.advance, x, u, dt)

    def expect(self, sensor: Sensor, x: Numbers, known: Numbers) -> Vector:
        return self._run_method(self._model.expect, sensor, x, known)

    def transition(self, x: Numbers, u: Numbers, dt: float) -> tuple[Vector, Matrix]:
        if isinstance(self._model, LinearModel):
            return self._run_method(self._model.transition, x, u, dt)
        return jacobian(self.advance(_duals(x, True), u, dt), len(x))

    def observation(self, sensor: Sensor, x: Numbers, known: Numbers) -> tuple[Vector, Matrix]:
        if isinstance(self._model, LinearModel):
            return self._run_method(self._model.observation, sensor, x, known)
        return jacobian(self.expect(sensor, _duals(x, False), known), len(x))

    def reading_noise(self, sensor: Sensor, known: Numbers) -> Matrix:
        return square(self._run_method(self._model.reading_noise, sensor, known))

    def process_noise(self, x: Numbers | None, u: Numbers, dt: float) -> Matrix:
        return square(self._run_method(self._model.process_noise, x, u, dt))

    def process_factors(self, x: Numbers | None, u: Numbers, dt: float) -> Factors:
        return self.factors_of(self.process_noise(x, u, dt))

    def factors_of(self, Q: Matrix) -> Factors:
        sound: list[Condition] = []
        is_linked = any(isinstance(v, Symbol) or v for i, row in enumerate(Q) for v in row[:i])
        if not is_linked:
            return self.factor(Q)
        factors = self._factor(Q, sound.append, 16 * self._epsilon)
        U, D = self.b.choose(
            self.b.negate(reduce(and_, sound, True)),
            lambda: self.factor(self.interpreter.call(singular.padded, Q, self._epsilon)),
            factors,
        )
        return U, D

    def shared_process_factors(self, u: Numbers, dt: float) -> Factors | None:
        """None if Q depends on the state."""
        with suppress(CompileError), self.b.undone_by_an_error():
            return self.process_factors(None, u, dt)
        return None

    def default_prior(self) -> Matrix:
        return square(self.run(self.P, self.p) if callable(self.P) else self.P)

    def apply(self, function: OfState, values: Numbers) -> float:
        return self.run(function, values, self.p)

    def evaluate(self, function: Callable[..., Any], *arguments: object) -> Any:
        return self.run(function, *arguments, self.p)

    def prepared(self, sensor: Sensor, z: Vector, known: Vector) -> Any:
        if not sensor.prepare:
            return z
        stored = partial(self._tables.in_memory, self.interpreter.whole)
        return self._trace(sensor.prepare, (z, known, self.p), stored)

    def on_any_numbers(self, function: Callable[..., Any], *arguments: object) -> Any:
        return self.run(function, self._model, *arguments)

    def consult(self, function: Callable[..., Any], *arguments: object) -> Any:
        return self._trace(function, (self._model, *arguments), lambda result: result)

    def factor(self, matrix: Matrix) -> Factors:
        return self._factor(matrix, self.b.require, 1e-3)

    def _factor(
        self, matrix: Matrix, require: Callable[[Condition], None], slack: float
    ) -> Factors:
        def pivot(remainder: Any, variance: Any) -> Any:
            require(variance >= 0.0)
            if remainder is variance:
                return variance
            require(remainder >= -slack * variance)
            return self.b.math.max(remainder, 2 * self._epsilon * variance)

        return ud.factor(matrix, pivot)

    def _attempt(self, function: Callable[..., object], *arguments: object) -> Symbol:
        """microbayes.domain.attempt, for a function whose effects are all in memory."""
        done = self.b.cell(True, "done")

        def give_up() -> None:
            done.value = False

        with self.b.attempt(give_up):
            try:
                self.interpreter.call(function, *arguments)
            except ArithmeticError:
                self.b.require(False)
        return done.value

    def _run_method(self, method: Callable[..., Any], *arguments: Any) -> Any:
        if isinstance(self._model, LinearModel):
            return self._floats(self.interpreter.call(method, *arguments))
        return self.run(method, *arguments)

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Trace a function of the user's, which gives numbers or lists of them."""
        return self._trace(function, arguments, self._floats)

    def _trace(
        self, function: Callable[..., Any], arguments: Sequence[Any], convert: Callable[[Any], Any]
    ) -> Any:
        def result(call: Callable[..., Any]) -> Any:
            given = [list(item) if type(item) is list else item for item in arguments]
            return convert(call(function, *given))

        # What a model prints would only show symbols.
        with self._math, redirect_stdout(None):
            try:
                with self.b.undone_by_an_error():
                    self.b.decider = _refuse_to_decide
                    return result(self.interpreter.call)
            except Exception as error:
                with suppress(Exception, Undecided):
                    return along_each_path(self.b, lambda: result(lambda f, *given: f(*given)))
                raise refusal(error) from error
            finally:
                self.b.decider = None

    def _floats(self, values: Any) -> Any:
        values = self.interpreter.present(values)
        if isinstance(values, list | tuple):
            return [self._floats(value) for value in values]
        if isinstance(values, TracedDual):
            slopes = {k: self.b.as_float(slope) for k, slope in values.slopes.items()}
            return TracedDual(self.b.as_float(values.value), slopes, values.in_motion, values.live)
        return self.b.as_float(values)


def _duals(x: Numbers, in_motion: bool) -> Any:
    duals: list[Dual] = [TracedDual(value, {k: 1.0}, in_motion) for k, value in enumerate(x)]
    return duals


def _refuse_to_decide(condition: Symbol) -> NoReturn:
    raise unread("it branches in code that the compiler cannot read")
