"""Judges each step by letting the twin take it from where the device stood before it."""

import copy
from typing import Any

import numpy as np

from microbayes.base import MISSING, REJECTED
from microbayes.model import Model
from microbayes_host.checking.records import Codec, Reply, Row
from microbayes_host.checking.tolerance import (
    EPSILONS,
    ROUNDINGS,
    Comparison,
    Difference,
    Trial,
    judge_step,
)
from microbayes_host.files import spool
from microbayes_host.twin import Estimates, make_filter
from microbayes_host.twin.base import wrap
from microbayes_host.twin.batch import outputs_of
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.spec import FilterSpec

# A standard deviation this small counts as none: it keeps exact states from dividing by zero.
LEAST_SD = 1e-15


def spread(P: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(P.diagonal())) + LEAST_SD


class Judge:
    """A subclass knows one kind of filter: how to take on its state, and what to compare."""

    def __init__(
        self, model: Model, spec: FilterSpec, codec: Codec, float_bits: int, rows: int
    ) -> None:
        self.model, self.codec = model, codec
        self.epsilon = EPSILONS[float_bits]
        self.unit = ROUNDINGS * self.epsilon
        self.twin = make_filter(model, spec)
        self.twin_estimates = Estimates.blank(model, rows, zeros=spool.zeros)
        self.tolerance_used = spool.zeros(rows)
        # For each row, the farthest that a state is from the twin's, in standard deviations.
        self.disagreement = spool.zeros(rows)
        self.first_refusal: Exception | None = None
        self.angles = np.isin(model.states, model.angles)
        self._last: Reply | None = None

    def judge(self, step: int, reply: Reply) -> Difference | None:
        row = self.codec.as_sent(step)
        if row.first:
            self.twin.reset()
            self._last = None
        with np.errstate(all="ignore"):
            verdict = judge_step(
                step, reply.completed, self.epsilon, lambda r: self._attempt(row, reply, r)
            )
            verdict.trial.twin.evaluator = self.twin.evaluator
            self.twin, self._last = verdict.trial.twin, reply
            self.first_refusal = self.first_refusal or self.twin.refusal
            self.tolerance_used[step] = verdict.tolerance_used
            drift = self._follow(step, reply)
        return verdict.difference or drift

    def _attempt(self, row: Row, reply: Reply, rounding: Rounding | None) -> Trial:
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
        return Trial(twin, completed, comparisons + self._compare_outputs(twin, reply))

    def _compare_outputs(self, twin: Any, reply: Reply) -> list[Comparison]:
        names = list(self.model.outputs)
        if not names:
            return []
        at_device = copy.copy(twin)
        at_device.x = reply.x
        values = np.array(outputs_of(at_device))
        angles = np.isin(names, self.model.angles)
        tolerance = self.unit * (np.nan_to_num(np.abs(values)) + angles)
        return [Comparison(names.__getitem__, reply.outputs, values, tolerance, angles)]

    def _compare_readings(self, twin: Any, reply: Reply, slack: float) -> list[Comparison]:
        """Decisions at the gate, outcomes and the log-likelihood. `slack` is in deviations."""
        if not reply.completed:
            return []
        names, gate = self.model.readings, self.model.gate or np.inf
        outcomes, surprises = np.array(reply.outcomes), np.nan_to_num(twin.surprises)
        # The nearest surprise that would justify what the device decided.
        justified = np.where(
            (outcomes >= REJECTED) & (gate < np.inf),
            np.maximum(surprises, gate),
            np.where(outcomes == MISSING, surprises, np.minimum(surprises, gate)),
        )
        justified = justified if twin.led_by else surprises
        likelihoods = np.maximum([[reply.log_likelihood], [twin.log_likelihood]], -1e30)
        size = len(names) + abs(likelihoods[1, 0]) + np.square(surprises[outcomes < REJECTED]).sum()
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
            Comparison(lambda _: "log_likelihood", *likelihoods, slack * size),  # type: ignore[call-arg]
        ]

    def _measure(self, step: int, reply: Reply, twin: Any) -> np.ndarray:
        """Keep the twin's estimate, and return how many deviations each state is from it."""
        self.twin_estimates.keep(step, twin, reply.completed, outputs_of(twin))
        difference = np.where(self.angles, wrap(reply.x - twin.x), reply.x - twin.x)
        # A state that is known exactly still has to be rounded.
        floor = np.where(twin.P.diagonal() < LEAST_SD**2, 1e4 * self.unit * np.abs(twin.x), 0.0)
        distances = np.abs(difference) / (spread(twin.P) + floor)
        self.disagreement[step] = np.nan_to_num(distances.max(), nan=np.inf)
        return distances

    def _place(
        self, twin: Any, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        """Give the twin the device's state after the last step."""
        raise NotImplementedError

    def _compare(
        self, before: Any, twin: Any, row: Row, reply: Reply, rounding: Rounding | None
    ) -> list[Comparison]:
        raise NotImplementedError

    def _follow(self, step: int, reply: Reply) -> Difference | None:
        raise NotImplementedError
