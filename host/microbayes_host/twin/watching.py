"""Judges readings at the gate, notices that a filter is lost, and starts it again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from microbayes import misfit, recovery
from microbayes.base import MISSING, RECOVERED, REJECTED, USED
from microbayes.domain import attempt
from microbayes.health import PROBATION, VOUCHES, observed_states, peers_of
from microbayes.model import Model, Sensor
from microbayes_host.twin.evaluation import Evaluator
from microbayes_host.twin.health import CALM, Innovation, Record, Sources, restarted
from microbayes_host.twin.shapes import Matrix, Stack, Vector

Item = TypeVar("Item")
# A sensor's readings, and its known values.
Given: TypeAlias = tuple[list[float], list[float]]

# u and dt.
Motion: TypeAlias = tuple[list[float], float]

_UNJUDGED = Innovation(0.0, 1.0, math.nan)


def _with(items: list[Item], k: int, item: Item) -> list[Item]:
    return [*items[:k], item, *items[k + 1 :]]


def whole_set(sensor: Sensor, readings: list[float]) -> list[float]:
    """With the sensor's `missing` for any that is absent. Empty if they cannot be made whole."""
    present = list(map(math.isfinite, readings))
    if sensor.missing is None or not any(present):
        return readings if all(present) else []
    return [z if has else sensor.missing for z, has in zip(readings, present, strict=True)]


class Watching(ABC):
    """The part of a filter that has a gate, a `misfit` or a `restart`."""

    model: Model
    evaluator: Evaluator
    _x: Vector
    outcomes: list[int]
    # To follow another run's decisions: the outcomes of its next step.
    led_by: Sequence[int] | None = None
    # Likewise, whether it was lost before that step.
    led_as_lost: bool | None = None

    def _forget_records(self) -> None:
        m = len(self.model.readings)
        self._records = [CALM] * m
        self._vouches, self._waited, self._sources = [0.0] * m, [0.0] * m, [Sources()] * m
        self._nothing = [math.nan] * (m + len(self.model.known))
        self._observed: list[list[int]] = []
        self._judging_itself = {k for s in self.model.sensors if s.judges_itself for k in s.places}
        self._begin_judging([])

    def _begin_judging(self, z: list[float]) -> None:
        m = len(self.model.readings)
        # How much further off or nearer each reading would have had to be, for the lead's decision.
        self.stretches = [0.0] * m
        self._innovations: list[Sequence[float]] = [_UNJUDGED] * m
        self._readings_judged = z

    @property
    def lost(self) -> bool:
        records = self._records
        return records.count(CALM) < len(records) and any(each.probation for each in records)

    @property
    def _counts_as_lost(self) -> bool:
        return self.lost if self.led_as_lost is None else self.led_as_lost

    @property
    def uses_what_passes(self) -> bool:
        """Whether the next step will use every reading that is within the gate."""
        return not any(record.outlier for record in self._records)

    @property
    def surprises(self) -> list[float]:
        """How many standard deviations off each of the last step's readings was."""
        return [surprise for _, _, surprise, _ in self._innovations]

    @property
    def scores(self) -> list[float]:
        """The last step's innovations, in their own standard deviations and short of overflow."""
        return [
            math.nan if math.isnan(surprise) else y / sd if abs(y) < 1e30 * sd else 1e30
            for y, sd, surprise, _ in self._innovations
        ]

    def _judge(self, k: int, fields: Sequence[float]) -> bool:
        """Set reading k's outcome from the fields of its Innovation. True if it is to be used."""
        self._innovations[k] = fields
        if not (gate := self.model.gate):
            self.outcomes[k] = USED
            return True
        record, innovation = self._records[k], Innovation(*fields)
        passes = innovation.surprise <= gate
        has_rules = innovation.noise < math.inf and k not in self._judging_itself
        if record is not CALM and has_rules:
            y, z = innovation.y, self._readings_judged[k]
            passes = not record.is_repeated_by(y) if passes else record.is_pulled_back_by(y, z)
        lead = self.led_by[k] if self.led_by else None
        # A sensor that judges itself may restart on a reading that it has used.
        is_told = lead is not None and (lead != RECOVERED or k not in self._judging_itself)
        if is_told and passes != (lead in (MISSING, USED)):
            passes, self.stretches[k] = not passes, self._distance_to_a_rule(k)
        self.outcomes[k] = USED if passes else REJECTED
        return passes

    def _distance_to_a_rule(self, k: int) -> float:
        y, sd, surprise, _ = self._innovations[k]
        to_a_rule = self._records[k].distance_to_a_rule(y, self._readings_judged[k]) / sd
        return min(abs(surprise - (self.model.gate or 0.0)), to_a_rule)

    def _review(self, z: list[float] | None, motion: Motion | None, started: bool) -> None:
        """After a step's algebra. Readings that restart the filter become RECOVERED."""
        if not self._observed:
            self._observed = observed_states(self.model)
            self._peers = peers_of(self._observed)
        for sensor in self.model.sensors:
            if sensor.judges_itself:
                self._review_sensor(sensor, z or self._nothing, motion, started)
            elif z:
                for k in sensor.places:
                    self._review_reading(sensor, k, z)

    def _review_reading(self, sensor: Sensor, k: int, z: list[float]) -> None:
        outcome, record = self.outcomes[k], self._records[k]
        # With the gate off, the noise is left out, so that nothing counts as a swing.
        innovation = Innovation(*self._innovations[k][: 4 if self.model.gate else 3])
        if outcome != MISSING and self._peers[k]:
            self._vouches = _with(self._vouches, k, VOUCHES)
        if outcome == USED and (record is not CALM or innovation.is_swing):
            self._keep(k, record.after_use(innovation, z[k], self.model.patience))
        if outcome != REJECTED:
            return
        y, patience, is_outvoted = innovation.y, self.model.patience, self._is_outvoted(k)
        after, again = record.after_outlier(y, patience, is_outvoted), y * record.jump > 0
        confirms = innovation.noise < math.inf and innovation.surprise <= (self.model.gate or 0)
        allowed = 2 * patience
        if record.is_repeated_by(y):
            allowed = 0 if again or confirms else patience
        is_due = after.strikes > allowed and not is_outvoted
        if self.led_by and is_due != (self.led_by[k] == RECOVERED):
            is_due, self.stretches[k] = not is_due, self._distance_to_a_rule(k)
        if is_due and attempt(self._go_to_reading, sensor, k, z, again):
            self.outcomes[k], after = RECOVERED, restarted(y)
        self._keep(k, after)

    def _keep(self, k: int, record: Record) -> None:
        self._records = _with(self._records, k, CALM if record == CALM else record)

    def _is_outvoted(self, k: int) -> bool:
        voters = [j for j in self._peers[k] if self._vouches[j] > 0]
        self._vouches = [left - (j in voters) for j, left in enumerate(self._vouches)]
        against = sum(self._records[j].strikes > self.model.patience / 2 for j in voters)
        return len(voters) - 2 * against >= max(len(self._observed[k]), 1)

    def _go_to_reading(self, sensor: Sensor, k: int, z: list[float], again: bool) -> None:
        observed, j = self._observed[k], k - sensor.first
        readings, known = [z[i] for i in sensor.places], [z[i] for i in sensor.known_at]
        P, size = self._known_covariance(), len(self._x)
        own = P.diagonal()[observed] + recovery.LEAST
        steps = np.sqrt(own) + 1e-3 * np.abs(self._x[observed]) + 1e-9
        points = np.vstack([self._x, self._x + np.eye(size)[observed] * steps[:, None]])
        expected = self.evaluator.expect_all(sensor, points, known)
        slopes = -self._residuals(sensor, expected[0], expected[1:])[:, j] / steps
        y, total = float(self._residuals(sensor, readings, expected[0])[j]), own @ slopes**2
        if not total > 0:
            raise ArithmeticError("the reading says nothing of the state here")
        x, variances = self._x.copy(), again * (P[:, observed] @ slopes * y / total) ** 2
        x[observed] += own * slopes * y / total
        variances[observed] = own / total * self._doubt(sensor, known, j, y)
        for name, guess in sensor.start.items() if all(map(math.isfinite, readings)) else ():
            if (i := self.model.states.index(name)) in observed:
                x[i] = self.evaluator.apply(guess, readings)
        if not np.isfinite([*x, self.evaluator.expect_all(sensor, x[None], known)[0, j]]).all():
            raise ArithmeticError("the reading leads out of the model's domain")
        self._start_again(x, np.minimum(variances, recovery.WIDEST))

    def _waited_for(self, sensor: Sensor, motion: Motion | None) -> float:
        """Since the sensor's last reading: the seconds, or the sum of its `novelty`."""
        waited = self._waited[sensor.first]
        if not motion:
            return waited
        return waited + (sensor.novelty(*motion, self.model.p) if sensor.novelty else motion[1])

    def _give_up(self, k: int) -> None:
        strikes = 4 * self.model.patience + 2
        self._keep(k, self._records[k]._replace(strikes=strikes, probation=PROBATION))

    def _review_sensor(
        self, sensor: Sensor, z: list[float], motion: Motion | None, started: bool
    ) -> None:
        k, patience = sensor.first, self.model.patience
        waited = self._waited_for(sensor, motion)
        given = whole_set(sensor, z[k : sensor.places.stop]), [z[i] for i in sensor.known_at]
        if not (given[0] and math.isfinite(sum(given[1]))):
            self._waited = _with(self._waited, k, waited)
            return
        if self._waited[k]:
            self._waited = _with(self._waited, k, 0.0)
        attempt(self._note_misfit, sensor, given, waited)
        record = self._records[k]
        if record is CALM and not started and not (self.led_by and self.led_by[k] == RECOVERED):
            return
        limit = patience if record.jump else 2 * patience
        is_due = record.strikes > limit
        if self.led_by and sensor.restart and is_due != (self.led_by[k] == RECOVERED):
            is_due = self._follow_restart(sensor, given, is_due)
        if not (sensor.restart and (is_due or started)):
            return
        if not attempt(self._restart, sensor, given, is_due):
            self._give_up(k)
        elif is_due:
            self._keep(k, restarted(1.0)._replace(strikes=patience / 2))
            self.outcomes[k : sensor.places.stop] = [RECOVERED] * len(sensor.places)

    def _follow_restart(self, sensor: Sensor, given: Given, is_due: bool) -> bool:
        """Rounding moves a sum of misfits, and with it the row on which the filter restarts."""
        k, patience = sensor.first, self.model.patience
        strikes = self._records[k].strikes
        if is_due and not attempt(self._restart, sensor, given, False):
            return True  # the lead has declined it too
        beyond = strikes - 2 * patience if is_due else patience - strikes
        self.stretches[k] = max(beyond - 1, 0.0)
        return not is_due

    def _note_misfit(self, sensor: Sensor, given: Given, waited: float) -> None:
        k, (readings, known) = sensor.first, given
        if sensor.misfit:
            amount = float(sensor.misfit(self._x.tolist(), readings, known, waited, self.model.p))
            if not math.isfinite(amount):
                return
        else:
            amount = 1.0 if REJECTED in self.outcomes[k : sensor.places.stop] else -1.0
        if sensor.has_sources:
            sources, source = self._sources[k], tuple(known)
            self._sources = _with(self._sources, k, sources.after(source, amount))
            if amount >= misfit.SUSPICIOUS and sources.excuses(source):
                return
        if amount > 0 or self._records[k] is not CALM:
            self._keep(k, self._records[k].after_misfit(amount, self.model.patience))

    def _restart(self, sensor: Sensor, given: Given, is_due: bool) -> None:
        named = misfit.restarted(self.model.states, sensor, self._x.tolist(), *given, self.model.p)
        x, variances = np.array(named, dtype=float)
        if not np.isfinite([x, variances]).all():
            raise ArithmeticError("restart declines this reading")
        if is_due:
            self._start_again(x, variances)

    def _doubt(self, sensor: Sensor, known: list[float], j: int, y: float) -> float:
        """The variance to leave in a reading after jumping onto it by y."""
        return 4 * y * y

    def _known_covariance(self) -> Matrix:
        return self.covariance()

    @abstractmethod
    def covariance(self) -> Matrix:
        """P, however the filter keeps it."""

    @abstractmethod
    def _residuals(self, sensor: Sensor, z: list[float] | Stack, expected: Stack) -> Stack:
        """z less what was expected, with angles wrapped."""

    @abstractmethod
    def _start_again(self, x: Vector, variances: Vector) -> None:
        """Move the estimate to x, and add these variances."""
