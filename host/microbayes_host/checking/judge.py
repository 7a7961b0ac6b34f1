"""Judges each step by letting the twin take it from where the device stood before it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic

import numpy as np

from microbayes.base import REJECTED
from microbayes.model import Model
from microbayes_host.checking.records import Codec, Reply
from microbayes_host.checking.tolerance import (
    EPSILONS,
    ROUNDINGS,
    Comparison,
    Difference,
    Trial,
    judge_step,
)
from microbayes_host.files import spool
from microbayes_host.twin.base import Filter, Row, SomeFilter
from microbayes_host.twin.batch import outputs_of
from microbayes_host.twin.estimates import Estimates
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Matrix, Stack, Vector
from microbayes_host.twin.spec import FilterSpec

# A standard deviation this small counts as none: it keeps exact states from dividing by zero.
LEAST_SD = 1e-15


def spread(P: Matrix) -> Vector:
    return np.sqrt(np.abs(P.diagonal(0, -2, -1))) + LEAST_SD


class Judge(ABC, Generic[SomeFilter]):
    """A subclass knows one kind of filter: how to take on its state, and what to compare."""

    filter_class: Callable[..., SomeFilter]
    # The most replies that `judge` takes at a time.
    rows_ahead = 1

    def __init__(
        self, model: Model, spec: FilterSpec, codec: Codec, float_bits: int, rows: int
    ) -> None:
        self.model, self.codec = model, codec
        self.epsilon = EPSILONS[float_bits]
        self.unit = ROUNDINGS * self.epsilon
        self.twin = self.filter_class(model, **spec.arguments_for(model))
        self.twin_estimates = Estimates.blank(model, rows, zeros=spool.zeros)
        self.tolerance_used = spool.zeros(rows)
        # For each row, the farthest that a state is from the twin's, in standard deviations.
        self.disagreement = spool.zeros(rows)
        self.first_refusal: Exception | None = None
        self.angles = np.isin(model.states, model.angles)
        # A sum of misfits is rounded, so it may raise the flag a row sooner or later.
        self._compares_lost = not any(sensor.misfit for sensor in model.sensors)
        self._last: Reply | None = None
        # How many steps are judged. They end with the first that differs.
        self.done = 0
        self.difference: Difference | None = None

    def look_ahead(self, first: int, rows: Sequence[Row], replies: Sequence[Reply]) -> None:
        """Hear of the steps that are to be judged next, from step `first` on."""

    def judge(self, rows: Sequence[Row], replies: Sequence[Reply]) -> None:
        """Judge the next steps, of rows as the device got them. Those before an error count."""
        first = end = self.done
        difference = None
        with np.errstate(all="ignore"):
            self.look_ahead(first, rows, replies)
            try:
                for step, (row, reply) in enumerate(zip(rows, replies, strict=True), first):
                    difference, end = self._take(step, row, reply), step + 1
                    if difference:
                        break
            finally:
                x = np.array([reply.x for reply in replies])[: end - first]
                drift = self._measure(slice(first, end), x)
                if drift and (not difference or drift.step < difference.step):
                    difference, end = drift, drift.step + 1
                self.difference, self.done = difference, end

    def _take(self, step: int, row: Row, reply: Reply) -> Difference | None:
        if row.first:
            self.twin.reset()
            self._last = None
        difference = self._judge_step(step, row, reply)
        self._last = reply
        twin = self._follow(step, row, reply)
        self.twin_estimates.keep(step, twin, twin.covariance(), reply.completed, outputs_of(twin))
        return difference

    def _judge_step(self, step: int, row: Row, reply: Reply) -> Difference | None:
        verdict = judge_step(
            step, reply.completed, self.epsilon, lambda r: self._attempt(row, reply, r)
        )
        verdict.trial.twin.evaluator = self.twin.evaluator
        self.twin = verdict.trial.twin
        self.first_refusal = self.first_refusal or self.twin.refusal
        self.tolerance_used[step] = verdict.tolerance_used
        return verdict.difference

    def _attempt(self, row: Row, reply: Reply, rounding: Rounding | None) -> Trial[SomeFilter]:
        twin = copy.copy(self.twin)
        if rounding:
            twin.evaluator = twin.evaluator.rounded(rounding)
        self._place(twin, self._last, reply, rounding)
        before = twin
        z = rounding.array(row.z) if rounding else row.z
        # If the twin decides otherwise at the gate, it goes again with the device's decisions.
        for lead in (None, reply.outcomes):
            twin = copy.copy(before)
            twin.led_by = lead
            completed = twin.update(z) if row.first else twin.step(z, row.u, row.dt)
            if not reply.completed or (completed and twin.outcomes == reply.outcomes):
                break
        comparisons = self._compare(before, twin, row, reply, rounding)
        if self.model.outputs:
            outputs = np.array(outputs_of(twin, reply.x))
            comparisons.append(self._compare_outputs(reply.outputs, outputs))
        return Trial(twin, completed, comparisons)

    def _compare_outputs(self, device: Vector, twin: Vector) -> Comparison:
        """For one step or a stack. The twin's are taken at the device's state."""
        names = list(self.model.outputs)
        angles = np.array([name in self.model.angles for name in names], bool)
        tolerance = self.unit * (np.nan_to_num(np.abs(twin)) + angles)
        return Comparison(names.__getitem__, device, twin, tolerance, angles)

    def _compare_likelihood(
        self, device: Vector, twin: Vector, surprises: Vector, slack: Vector | float
    ) -> Comparison:
        """For one step or a stack. The surprise of a reading that was not used is 0."""
        device, twin = np.maximum(device, -1e30), np.maximum(twin, -1e30)
        size = surprises.shape[-1] + abs(twin) + np.square(surprises).sum(axis=-1, keepdims=True)
        return Comparison(lambda _: "log_likelihood", device, twin, slack * size)

    def _compare_readings(
        self, twin: Filter, reply: Reply, slack: Vector | float
    ) -> list[Comparison]:
        """Decisions at the gate, outcomes and the log-likelihood. `slack` is in deviations."""
        if not reply.completed:
            return []
        names = self.model.readings
        outcomes, surprises = np.array(reply.outcomes), np.nan_to_num(twin.surprises)
        # The nearest surprise that would justify what the device decided.
        justified = surprises + np.where(outcomes >= REJECTED, 1, -1) * twin.stretches
        return [
            Comparison(
                lambda k: f"the gate on {names[k]}",
                justified,
                surprises,
                slack * (1 + surprises),
                explanation="The device decided otherwise, and it was no near tie.",
            ),
            Comparison(
                lambda k: f"the outcome of {names[k]}",
                outcomes,
                np.array(twin.outcomes),
                0.0,
                explanation="0 is missing, 1 used, 2 rejected and 3 recovered.",
            ),
            Comparison(
                lambda _: "lost",
                np.array([float(reply.lost)]),
                np.array([float(twin.lost if self._compares_lost else reply.lost)]),
                0.0,
            ),
            self._compare_likelihood(
                np.array([reply.log_likelihood]),
                np.array([twin.log_likelihood]),
                np.where(
                    outcomes == REJECTED, 0.0, np.minimum(surprises, self.model.gate or np.inf)
                ),
                slack,
            ),
        ]

    def _distances(self, steps: slice, x: Stack) -> Stack:
        """How many deviations each of the device's states is from the twin's estimate."""
        ours, sd = self.twin_estimates.x[steps], self.twin_estimates.sd[steps]
        # A state that is known exactly still has to be rounded.
        floor = np.where(sd < LEAST_SD, 1e4 * self.unit * np.abs(ours), 0.0)
        distances = np.abs(self.twin.difference(x, ours)) / (sd + LEAST_SD + floor)
        return np.nan_to_num(distances, nan=np.inf)

    @abstractmethod
    def _place(
        self, twin: SomeFilter, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        """Give the twin the device's state after the last step."""

    @abstractmethod
    def _compare(
        self,
        before: SomeFilter,
        twin: SomeFilter,
        row: Row,
        reply: Reply,
        rounding: Rounding | None,
    ) -> list[Comparison]:
        """The reply beside the twin, which took the step from `before`."""

    @abstractmethod
    def _follow(self, step: int, row: Row, reply: Reply) -> Filter:
        """The twin whose estimate stands beside the device's after this step."""

    @abstractmethod
    def _measure(self, steps: slice, x: Stack) -> Difference | None:
        """Fill in `disagreement` from the device's states, and name the first that is too much."""
