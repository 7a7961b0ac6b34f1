"""What the compiled filters share: their memory, their public functions, and a step's arguments."""

import inspect
from collections.abc import Callable, Iterable
from functools import reduce
from operator import or_
from typing import Any

from microbayes.base import Call, Filter
from microbayes.limits import clamp, valid_ranges
from microbayes.model import Model
from microbayes.shapes import Matrix
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Array, Function, Kind, Program, Type, walk
from microbayes_host.compiler.ir.symbols import Number, Symbol
from microbayes_host.compiler.kernels.health import HealthMemory, TracedHealth
from microbayes_host.compiler.tracing.model import TracedModel
from microbayes_host.compiler.tracing.tables import Tables

COUNTERS = ("skipped", "rejected", "recovered", "refused", "resampled")
# In place of a STATE_sd that the user has not set.
UNSET = -1.0


def watch_settings(model: Model) -> tuple[str, ...]:
    return ("gate",) * (model.gate is not None) + ("patience",) * model.is_watched


class Kernel:
    """A program that is being written. `filter_class` gives its logic."""

    filter_class: "type[TracedFilter]"

    def __init__(self, model: Model, epsilon: float) -> None:
        self.model = model
        self.epsilon = epsilon
        self._arrays: list[Array] = []
        self.tables = Tables("f" if epsilon > 1e-10 else "d")
        self._functions: dict[str, Function] = {}
        self.setting_values = dict(self.settable())
        self.setting_values |= {name: getattr(model, name) for name in watch_settings(model)}
        n, m = len(model.states), len(model.readings)
        spreads = [model.spreads.get(k, UNSET) for k in range(n)]
        values = (*self.setting_values.values(), *model.x, *spreads)
        self.settings = self.array("settings", "f", len(values), values, public=True)
        # The model's rule for the first reading, and what is left of it.
        self.starting = self.array("starting", "i", 2, (model.starting, 0), public=True)
        self.x = self.array("x", "f", n, public=True)
        self.counts = self.array("counts", "i", len(COUNTERS), public=True)
        self.outcomes = self.array("outcomes", "i", m, public=True)
        self.health = HealthMemory(model, self.array) if model.is_watched else None
        self.feedback = self.array(
            "feedback", "f", len(model.feedback), public=bool(model.feedback)
        )
        self.outputs = self.array("outputs", "f", len(model.outputs), public=bool(model.outputs))

    def settable(self) -> dict[str, float]:
        """The parameters that stay changeable on the board."""
        return self.model.parameters

    def program(self) -> Program:
        traced = self.filter_class
        if self.setting_values:
            self.public("valid", traced.check_settings)
        self.public("restart", traced.reset)
        if self.model.outputs:
            self.public("derive", traced.derive)
        self.public("step", traced.take_step, traced.refuse)
        used = {
            array
            for function in self._functions.values()
            for statement in walk(function.body)
            for array in vars(statement).values()
            if isinstance(array, Array)
        }
        model = self.model
        return Program(
            [a for a in (*self._arrays, *self.tables.arrays) if a in used or a.public],
            list(self._functions.values()),
            model.readings + model.known,
            model.inputs,
            model.dt,
        )

    def array(
        self,
        name: str,
        code: str,
        length: int,
        initial: Iterable[float] | None = None,
        **options: bool,
    ) -> Array:
        values = None if initial is None else tuple(map(float if code == "f" else int, initial))
        self._arrays.append(Array(name, code, length, values, **options))
        return self._arrays[-1]

    def call(
        self, b: Builder, write: Callable[..., None], *values: Number, result: Kind = None
    ) -> Symbol:
        """Call the function that `write(builder, *parameters)` writes, writing it on first use."""
        name = write.__name__.lstrip("_")
        if name not in self._functions:
            types = [b.type_of(value) for value in values]
            callee = Builder(name, *types, result=result)
            names = list(inspect.signature(write).parameters)[1:]
            for parameter, parameter_name in zip(callee.parameters, names, strict=False):
                named(parameter, parameter_name)
            write(callee, *callee.parameters)
            self._functions[name] = callee.finish()
        return b.call(self._functions[name], *values)

    def public(
        self,
        name: str,
        write: Callable[[Any], None],
        on_failure: Callable[[Any], None] | None = None,
    ) -> None:
        """Write a function that returns whether it completed. Both are given a traced filter."""
        b = Builder(name, result=Type.BOOL, public=True)

        def fail() -> None:
            if on_failure:
                on_failure(self.filter_class(self, b))
            b.give(False)

        with b.attempt(fail):
            write(self.filter_class(self, b))
        b.give(True)
        self._functions[name] = b.finish()

    def fill(self, b: Builder, array: Array, value: float) -> None:
        if array.length:
            with b.loop(0, array.length) as i:
                b[array][i] = value


def stored(array: Callable[[Any], Array], place: int) -> Any:
    """An attribute of a traced filter that is one entry of an array of its kernel."""
    return property(
        lambda f: f.b[array(f.kernel)][place],
        lambda f, value: f.b[array(f.kernel)].__setitem__(place, value),
    )


class TracedFilter(Filter):
    """The board's filter, within one function of the program.

    Its attributes are the kernel's arrays, so the interpreter turns its logic into statements.
    """

    skipped, rejected, recovered, refused, resampled = (
        stored(lambda kernel: kernel.counts, place) for place in range(len(COUNTERS))
    )
    _starting = stored(lambda kernel: kernel.starting, 1)
    model: TracedModel
    __setattr__ = object.__setattr__  # type: ignore[assignment]  # the guards are for users

    def __init__(self, kernel: Kernel, b: Builder) -> None:
        self.kernel, self.b = kernel, b
        pairs = zip(kernel.setting_values, b[kernel.settings], strict=False)
        settings = kernel.model.parameters | {name: named(value, name) for name, value in pairs}
        self.model = TracedModel(b, kernel.model, settings, kernel.epsilon, kernel.tables)
        self.bind(x=kernel.x, outcomes=kernel.outcomes, _feedback=kernel.feedback)
        memory = kernel.health
        self._health = TracedHealth(memory, b, self._outline_health) if memory else None

    @property
    def lost(self) -> Any:
        return reduce(or_, [left > 0 for left in self._health.probation]) if self._health else False

    def bind(self, **arrays: Array) -> None:
        vars(self).update({name: self.b[array] for name, array in arrays.items()})

    def interpret(self, method: Callable[..., Any], *arguments: object) -> Any:
        """Compile one of the board's methods, here."""
        return self.model.interpreter.call(method, self, *arguments)

    def _outline_health(self, method: Callable[..., Any], result: Kind, *values: Number) -> Symbol:
        return self.outline(method, result, *values, owner=lambda f: f._health)

    def outline(
        self,
        method: Callable[..., Any],
        result: Kind,
        *values: Number,
        owner: Callable[[Any], object] = lambda f: f,
    ) -> Symbol:
        """Compile one of the board's methods once, as a function of its own, and call that."""

        def write(b: Builder, *parameters: Symbol) -> None:
            f = type(self)(self.kernel, b)
            given = f.model.interpreter.call(method, owner(f), *parameters)
            if result:
                b.give(given)

        write.__name__ = method.__name__
        return self.kernel.call(self.b, write, *values, result=result)

    def name_states(self, values: Iterable[Any], form: str = "{}") -> None:
        for value, name in zip(values, self.model.states, strict=True):
            named(value, form.format(name))

    def prior(self) -> tuple[list[Any], Matrix]:
        """x and P before any reading, with the starting states and spreads that were set."""
        b, n = self.b, len(self.model.states)
        values = list(b[self.kernel.settings])[len(self.kernel.setting_values) :]
        P: list[list[Any]] = self.model.default_prior()
        for k, spread in enumerate(values[n:]):
            given = spread >= 0.0
            for i in range(n):
                P[i][k] = P[k][i] = b.select(given, spread * spread if i == k else 0.0, P[i][k])
        x: list[Any] = values[:n]
        self.model.interpreter.call(clamp, self.model, x)
        return x, P

    def check_settings(self) -> None:
        """Fails if the settings make a variance negative."""
        b, model = self.b, self.model
        for k, row in enumerate(model.default_prior()):
            b.require(row[k] >= 0.0)
        for sensor in model.sensors:
            if callable(sensor.valid):
                for low, high in model.evaluate(valid_ranges, sensor):
                    b.require(low < high)
            if callable(sensor.delay):
                b.require(model.evaluate(sensor.delay) >= 0.0)
            if not sensor.known:
                for k, row in enumerate(model.reading_noise(sensor, [])):
                    b.require(row[k] > 0.0)
        if hasattr(model, "F"):
            model.process_factors(None, [], model.dt or 0.01)

    def reset(self) -> None:
        b, kernel = self.b, self.kernel
        self._starting = b[kernel.starting][0]
        watched = kernel.health.arrays if kernel.health else ()
        for array in (kernel.counts, kernel.outcomes, kernel.feedback, *watched):
            kernel.fill(b, array, 0)

    def derive(self) -> None:
        self.name_states(x := list(self.x))
        for k, function in enumerate(self.model.outputs.values()):
            self.b[self.kernel.outputs][k] = self.model.apply(function, x)

    def take_step(self) -> None:
        def given(name: str, kind: Type, k: int = 0) -> Any:
            return self.b.operation("given", result=kind, data=(name, k))

        model = self.model
        size = len(model.readings + model.known)
        call = Call(model, given("predicting", Type.BOOL), given("updating", Type.BOOL))
        call.dt = given("dt", Type.FLOAT)
        call.u = [given("u", Type.FLOAT, k) for k in range(len(model.inputs))]
        call.z = [given("z", Type.FLOAT, k) for k in range(size)]
        call.present = [given("present", Type.BOOL, k) for k in range(size)]
        self.interpret(Filter._run, call)

    def refuse(self) -> None:
        self.interpret(type(self)._undo)
        self.refused += 1

    def _count(self, outcome: int) -> None:
        def count(b: Builder, outcome: Symbol) -> None:
            type(self)(self.kernel, b).interpret(Filter._count, outcome)

        self.kernel.call(self.b, count, outcome)
