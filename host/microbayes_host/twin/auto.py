"""The twin of AutoFilter, with its whole bank as arrays."""

import math
from typing import NamedTuple

import numpy as np

from microbayes import auto
from microbayes.base import MISSING, RECOVERED, REJECTED, USED
from microbayes_host.twin.base import Filter, Seen
from microbayes_host.twin.shapes import Matrix, Vector
from microbayes_host.twin.watching import Motion

GAINS, RATE_GAINS = np.transpose(auto.GAINS)
_LONGEST = 1000  # readings that are counted
_COUNTS = 0.08  # the share of a squared quantum that is its variance


class Kept(NamedTuple):
    """All but the bank, in the order in which a device sends it."""

    value: float = 0.0
    strikes: float = 0.0
    used: float = 0.0
    age: float = 0.0
    last: float = 0.0
    outlier: float = 0.0
    slope: float = 0.0
    variance: float = 0.0
    quantum: float = 0.0
    period: float = 0.0
    steps: float = 0.0

    @property
    def noise(self) -> float:
        return self.variance + _COUNTS * self.quantum**2


KEPT_NUMBERS = len(Kept._fields) + 3 * len(GAINS)


class AutoFilter(Filter):
    """The model gives only the names, any `valid` range and the smoothness."""

    def reset(self) -> None:
        super().reset()
        self.kept, self.bank = Kept(), np.zeros((3, len(GAINS)))
        self._finish()

    def _step(self, z: list[float] | None, motion: Motion | None) -> None:
        if motion:
            self._predict([], motion[1])
        if z is not None:
            self._begin_judging(z)
            self.outcomes = [self._take(z[0]) if abs(z[0]) < 1e18 else MISSING]
            self._record(z)
        self._finish()

    def _predict(self, u: list[float], dt: float) -> None:
        if not 0 <= dt < 1e18:
            raise ArithmeticError("dt is negative, or no number")
        if dt and (kept := self.kept).used:
            usual = kept.period or dt
            usual += (min(dt, 3 * usual) - usual) / min(kept.used + 1, 20)
            value = kept.value + kept.slope * dt / usual
            self.kept = kept._replace(value=value, period=usual, steps=kept.steps + dt / usual)

    def _take(self, reading: float) -> int:
        kept = self.kept
        if not kept.used:
            self.kept = kept._replace(value=reading, last=reading, used=1, age=1)
            return USED
        error, change, noise = reading - kept.value, abs(reading - kept.last), kept.noise
        if kept.quantum or kept.strikes or kept.used < auto.WARM_UP:
            quantum = min(filter(None, (kept.quantum, change)), default=0)
            self.kept = kept = kept._replace(quantum=quantum)
        if noise and kept.used >= auto.WARM_UP:
            self._innovations = [(error, math.sqrt(noise), abs(error) / math.sqrt(noise), math.inf)]
        if error**2 <= auto.GATE**2 * noise * max(kept.steps, 1) or kept.used < auto.WARM_UP:
            share = 1 / min(kept.used, 50)
            self._use(
                reading, kept._replace(variance=(1 - share) * kept.variance + share * error**2)
            )
            return USED
        if kept.strikes >= auto.PATIENCE and abs(error - kept.outlier) <= 0.6 * abs(error):
            self.bank = self.bank - [[error], [0], [0]]
            self._use(
                reading, kept._replace(variance=kept.variance * (1.5 if kept.age > 5 else 8), age=0)
            )
            return RECOVERED
        growth = 1.05 if kept.strikes < auto.PATIENCE else 4
        self.kept = kept._replace(
            strikes=kept.strikes + 1, outlier=error, variance=kept.variance * growth
        )
        return REJECTED

    def _use(self, reading: float, kept: Kept) -> None:
        if kept.age < _LONGEST:
            kept = kept._replace(used=min(kept.used + 1, _LONGEST), age=kept.age + 1)
        lags, speeds, scores = self.bank
        n = kept.used
        fits_a_line = (RATE_GAINS > 0) & (6 / (n * (n + 1)) > RATE_GAINS)
        gains = np.where(fits_a_line, 2 * (2 * n - 1) / (n * (n + 1)), GAINS)
        rate_gains = np.where(fits_a_line, 6 / (n * (n + 1)), RATE_GAINS)
        errors = reading - kept.last + lags - speeds * kept.steps
        lags = errors * (1 - np.maximum(gains, 1 / kept.age))
        speeds = speeds + rate_gains * errors / max(kept.steps, 1)
        behind = scores - scores.min()
        weights = np.where(behind < auto.IGNORED, np.exp(-behind), 0.0)
        shyness = (self.model.parameters.get("smoothness", 1) - 1) / 4
        scores = auto.KEPT * np.minimum(behind, auto.WORST) + shyness * gains
        self.bank = np.array([lags, speeds, scores + errors**2 / (2 * (kept.variance + 1e-36))])
        lag, slope = self.bank[:2] @ weights / weights.sum()
        self.kept = kept._replace(
            value=reading - lag, slope=slope, last=reading, steps=0, strikes=0
        )

    def _finish(self) -> None:
        kept = self.kept
        self._x = np.array([kept.value, kept.slope / (kept.period or 1)][: len(self.model.states)])

    def covariance(self) -> Matrix:
        kept, (lags, speeds, scores) = self.kept, self.bank
        gains, is_moving = np.maximum(GAINS, 1 / max(kept.age, 2)), RATE_GAINS > 0
        of_rate = kept.noise * np.where(is_moving, RATE_GAINS * (gains - RATE_GAINS / 2), gains**2)
        of_level = kept.noise * gains * (1 - gains / 2) + of_rate * kept.steps ** (1 + is_moving)
        of_level += (kept.last - kept.value - lags + speeds * kept.steps) ** 2
        of_rate = (of_rate + (speeds - kept.slope) ** 2) / (kept.period or 1) ** 2
        variances = np.average([of_level, of_rate], 1, np.exp(scores.min() - scores))
        return np.diag(variances[: len(self._x)])

    def _start(self, x: Vector) -> None:
        """The first reading starts it, in `_take`."""

    def _update(self, seen: list[Seen]) -> None:
        """`_take` has its own gate."""

    def _start_again(self, x: Vector, variances: Vector) -> None:
        """`_take` follows a real step by itself."""
