"""What the compiled filters share: settings, the call's checks, starting, the gate and counters.

It follows microbayes.base stage by stage.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_
from typing import Any

from microbayes.base import MISSING, RECOVERED, REJECTED, USED
from microbayes.model import START_OFF, START_ONLY, Model, Sensor
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Array, Function, Program, Type, walk
from microbayes_host.compiler.ir.symbols import Number
from microbayes_host.compiler.tracing.model import TracedModel

COUNTERS = ("skipped", "rejected", "recovered", "refused", "resampled")
# In place of a STATE_sd that the user has not set.
UNSET = -1.0


def all_of(conditions: Sequence[Number]) -> Number:
    return reduce(and_, conditions, True)


def any_of(conditions: Sequence[Number]) -> Number:
    return reduce(or_, conditions, False)


@dataclass
class Call:
    """The arguments of a step."""

    predicting: Number
    updating: Number
    dt: Number
    u: list[Number]
    z: list[Number]
    present: list[Number]

    def known(self, sensor: Sensor) -> list[Number]:
        return [self.z[k] for k in sensor.known_at]


def places(sensor: Sensor) -> range:
    return range(sensor.first, sensor.first + len(sensor.readings))


class Kernel:
    """A subclass gives `_reset` and `_step`, which write those functions' bodies."""

    # Whether a reading can be rejected even with no gate.
    rejects = False

    def __init__(self, model: Model, epsilon: float) -> None:
        self.model = model
        self.epsilon = epsilon
        self.gated = model.gate is not None
        self._arrays: list[Array] = []
        self._functions: dict[str, Function] = {}
        self.setting_values = dict(model.parameters)
        if self.gated:
            self.setting_values |= {"gate": model.gate, "patience": model.patience}
        n, m = len(model.states), len(model.readings)
        spreads = [model.spreads.get(k, UNSET) for k in range(n)]
        values = (*self.setting_values.values(), *model.x, *spreads)
        self.settings = self.array("settings", "f", len(values), values, public=True)
        # The model's rule for the first reading, and what is left of it.
        self.starting = self.array("starting", "i", 2, (model.starting, 0), public=True)
        self.x = self.array("x", "f", n, public=True)
        self.counts = self.array("counts", "i", len(COUNTERS), public=True)
        self.outcomes = self.array("outcomes", "i", m, public=True)
        self.streaks = self.array("streaks", "i", m, public=True)
        self.feedback = self.array("feedback", "f", len(model.feedback), public=True)
        self.outputs = self.array("outputs", "f", len(model.outputs), public=bool(model.outputs))

    def program(self) -> Program:
        self._public("valid", self._valid)
        self._public("restart", self._restart)
        if self.model.outputs:
            self._public("derive", self._derive)
        self._public("step", self._step, self._refuse)
        used = {
            array
            for function in self._functions.values()
            for statement in walk(function.body)
            for array in vars(statement).values()
            if isinstance(array, Array)
        }
        model = self.model
        return Program(
            [array for array in self._arrays if array in used or array.public],
            list(self._functions.values()),
            model.readings + model.known,
            model.inputs,
            model.dt,
        )

    def array(
        self, name: str, code: str, length: int, initial: Any = None, **options: bool
    ) -> Array:
        if initial is not None:
            initial = tuple(map(float if code == "f" else int, initial))
        self._arrays.append(Array(name, code, length, initial, **options))
        return self._arrays[-1]

    def call(
        self, b: Builder, write: Callable[..., None], *values: Number, result: Any = None
    ) -> Number:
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

    def _public(
        self,
        name: str,
        write: Callable[[Builder, TracedModel], None],
        on_failure: Callable[[Builder], None] = lambda b: None,
    ) -> None:
        """Write a function that returns whether it completed."""
        b = Builder(name, result=Type.BOOL, public=True)

        def fail() -> None:
            on_failure(b)
            b.give(False)

        with b.attempt(fail):
            write(b, self.traced(b))
        b.give(True)
        self._functions[name] = b.finish()

    def traced(self, b: Builder) -> TracedModel:
        parameters = {name: self.setting(b, name) for name in self.model.parameters}
        return TracedModel(b, self.model, parameters, self.epsilon)

    def setting(self, b: Builder, name: str) -> Number:
        return named(b[self.settings][list(self.setting_values).index(name)], name)

    def count(self, b: Builder, counter: str) -> None:
        b[self.counts][COUNTERS.index(counter)] += 1

    def estimate(self, b: Builder) -> list[Number]:
        return [named(v, name) for v, name in zip(b[self.x], self.model.states, strict=True)]

    def prior(self, b: Builder, model: TracedModel) -> tuple[list[Number], Any, Any]:
        """x, U and D before any reading."""
        n = len(self.model.states)
        values = list(b[self.settings])[len(self.setting_values) :]
        x, spreads, P = values[:n], values[n:], model.default_prior()
        for k, spread in enumerate(spreads):
            given = spread >= 0.0
            for i in range(n):
                P[i][k] = P[k][i] = b.select(given, spread * spread if i == k else 0.0, P[i][k])
        return x, *model.factor(P)

    def _valid(self, b: Builder, model: TracedModel) -> None:
        """Fails if the settings make a variance negative."""
        for k, row in enumerate(model.default_prior()):
            b.require(row[k] >= 0.0)
        for sensor in self.model.sensors:
            if not sensor.known:
                for k, row in enumerate(model.reading_noise(sensor, [])):
                    b.require(row[k] > 0.0)
        if hasattr(self.model, "F"):
            model.process_factors(None, [], self.model.dt or 0.01)

    def _restart(self, b: Builder, model: TracedModel) -> None:
        self._reset(b, model)
        b[self.starting][1] = b[self.starting][0]
        for array in (self.counts, self.outcomes, self.feedback, *[self.streaks] * self.gated):
            self.fill(b, array, 0)

    def _derive(self, b: Builder, model: TracedModel) -> None:
        x = self.estimate(b)
        for k, function in enumerate(self.model.outputs.values()):
            b[self.outputs][k] = model.apply(function, x)

    def _refuse(self, b: Builder) -> None:
        self.count(b, "refused")

    def _reset(self, b: Builder, model: TracedModel) -> None:
        raise NotImplementedError

    def _step(self, b: Builder, model: TracedModel) -> None:
        raise NotImplementedError

    def fill(self, b: Builder, array: Array, value: Number) -> None:
        if array.length:
            with b.loop(0, array.length) as i:
                b[array][i] = value

    def arguments(self, b: Builder) -> Call:
        """Take the call's arguments, and refuse a bad dt or input."""

        def given(name: str, kind: Type, k: int = 0) -> Number:
            return b.operation("given", result=kind, data=(name, k))

        size = len(self.model.readings + self.model.known)
        call = Call(
            given("predicting", Type.BOOL),
            given("updating", Type.BOOL),
            given("dt", Type.FLOAT),
            [given("u", Type.FLOAT, k) for k in range(len(self.model.inputs))],
            [given("z", Type.FLOAT, k) for k in range(size)],
            [given("present", Type.BOOL, k) for k in range(size)],
        )
        with b.when(call.predicting):
            b.require_finite(call.dt, *call.u)
            b.require(call.dt >= 0.0)
        return call

    def start(
        self, b: Builder, model: TracedModel, call: Call, x: list[Number]
    ) -> tuple[list[Number], list[Number], Number]:
        """x with any starting guess in it, the outcomes so far, and whether this step starts."""
        outcomes: list[Number] = [MISSING] * len(self.model.readings)
        started: Number = False
        for sensor in self.model.sensors:
            if not sensor.start:
                continue

            def guess(sensor: Sensor = sensor, x: list = x, outcomes: list = outcomes) -> Any:
                z = [call.z[k] for k in places(sensor)]
                guesses = {name: model.apply(f, z) for name, f in sensor.start.items()}
                return (
                    [guesses.get(name, x[k]) for k, name in enumerate(self.model.states)],
                    [USED if k in places(sensor) else old for k, old in enumerate(outcomes)],
                )

            complete = all_of([call.present[k] for k in places(sensor)])
            starts = (b[self.starting][1] != START_OFF) & complete & b.negate(started)
            named(starts, "starting")
            x, outcomes = b.choose(starts, guess, (x, outcomes))
            started = started | starts
        return x, outcomes, started

    def moves(self, b: Builder, call: Call, started: Number) -> Number:
        return call.predicting & b.negate(started) & (call.dt > 0.0 if self.model.timed else True)

    def inputs(self, b: Builder, call: Call) -> list[Number]:
        held = zip(b[self.feedback], self.model.feedback, strict=True)
        return call.u + [named(value, f"last_{name}") for value, name in held]

    def usable(self, b: Builder, call: Call, sensor: Sensor, started: Number) -> Number:
        """Whether a sensor's readings, where present, go into the update."""
        used_up = started is not False and started & (b[self.starting][1] == START_ONLY)
        return all_of([call.present[k] for k in sensor.known_at]) & b.negate(used_up)

    def beyond_gate(self, b: Builder, innovation: Number, variance: Number) -> Number:
        if not self.gated:
            return False
        gate = self.setting(b, "gate")
        return (innovation * innovation > gate * gate * variance) & (gate > 0.0)

    def turn_away(self, b: Builder, k: int) -> Number:
        """The outcome of a reading beyond the gate."""
        patient = b[self.streaks][k] + 1 <= self.setting(b, "patience")
        return named(b.select(patient, REJECTED, RECOVERED), "outcome")

    def record(self, b: Builder, call: Call, outcomes: list[Number], started: Number) -> None:
        """Keep what became of the readings. Nothing may fail from here on."""
        for k, outcome in enumerate(outcomes):
            b[self.outcomes][k] = outcome
            with b.when(outcome != USED):
                self.call(b, self._tally, k)
            if self.gated:
                with b.when(outcome == USED):
                    b[self.streaks][k] = 0
        for i, k in enumerate(self.model.feedback_at):
            with b.when(call.present[k]):
                b[self.feedback][i] = call.z[k]
        with b.when(started):
            b[self.starting][1] = START_OFF

    def _tally(self, b: Builder, k: Number) -> None:
        outcome = b[self.outcomes][k]
        with b.when(outcome == MISSING):
            self.count(b, "skipped")
        if self.gated or self.rejects:
            with b.when(outcome == REJECTED):
                self.count(b, "rejected")
                b[self.streaks][k] += 1
            with b.when(outcome == RECOVERED):
                self.count(b, "recovered")
                b[self.streaks][k] = 0
