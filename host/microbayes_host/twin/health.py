"""What a filter remembers of a reading at the gate, and what follows from it."""

import math
from typing import NamedTuple

from microbayes import misfit
from microbayes.health import PROBATION, STRAINING, SWING, SWING_LASTS


class Innovation(NamedTuple):
    y: float
    sd: float
    surprise: float  # what the gate judges, in standard deviations
    noise: float = math.inf  # the reading's own variance

    @property
    def is_swing(self) -> bool:
        return self.y * self.y > SWING * self.noise


class Record(NamedTuple):
    strikes: float = 0.0
    outlier: float = 0.0  # the last innovation, if it was rejected
    probation: int = 0
    jump: float = 0.0  # of the reset that began the probation
    swing: float = 0.0  # a large innovation that was used
    peak: float = 0.0  # its reading
    swing_left: float = 0.0
    strain: float = 0.0  # how many readings in a row were used, though far off

    def is_repeated_by(self, y: float) -> bool:
        return bool(self.outlier) and 0.5 < y / self.outlier < 3

    def is_pulled_back_by(self, y: float, z: float) -> bool:
        if not self.swing:
            return False
        return -3 < y / self.swing < 0 and (z - y - self.peak) / self.swing > 0.05

    def distance_to_a_rule(self, y: float, z: float) -> float:
        """How far y is from a value at which one of the two rules above turns."""
        edges = [0.5 * self.outlier, 3 * self.outlier] if self.outlier else []
        edges += [-3 * self.swing, z - self.peak - 0.05 * self.swing] if self.swing else []
        return min((abs(y - edge) for edge in edges), default=math.inf)

    def relieved(self) -> "Record":
        left = max(self.probation - 1, 0)
        return self._replace(probation=left, jump=self.jump if left else 0.0)

    def after_use(self, innovation: Innovation, z: float, patience: int) -> "Record":
        swing = self.swing, self.peak, self.swing_left - 1
        if swing[2] <= 0:
            swing = 0.0, 0.0, 0.0
        if innovation.is_swing and abs(innovation.y) > abs(swing[0]):
            swing = innovation.y, z, SWING_LASTS
        after = self.relieved()
        is_straining = innovation.is_swing and innovation.surprise**2 > STRAINING
        strain = min(self.strain + 1, patience + 1) if is_straining else 0.0
        probation = PROBATION if strain > patience else after.probation
        return Record(max(self.strikes - 1, 0.0), 0.0, probation, after.jump, *swing, strain)

    def after_outlier(self, y: float, patience: int, is_outvoted: bool) -> "Record":
        strikes = min(self.strikes + 1, 2 * patience + 2)
        probation = 0 if is_outvoted else PROBATION if strikes > patience else self.probation
        return self._replace(strikes=strikes, outlier=y, probation=probation)

    def after_misfit(self, amount: float, patience: int) -> "Record":
        strikes = min(max(self.strikes + amount, 0.0), 4 * patience + 2)
        if strikes > patience:
            return self._replace(strikes=strikes, probation=PROBATION)
        return (self.relieved() if amount < 0 else self)._replace(strikes=strikes)


CALM = Record()


def restarted(jump: float) -> Record:
    return Record(probation=PROBATION, jump=jump)


class Sources(NamedTuple):
    """For a sensor whose known values tell its sources apart, such as beacons."""

    suspect: tuple[float, ...] | None = None  # the last that did not fit
    witness: tuple[float, ...] | None = None  # the last that did
    vouches: float = 0.0

    def after(self, source: tuple[float, ...], amount: float) -> "Sources":
        if 0 < amount < misfit.SUSPICIOUS:
            return self
        if amount <= 0:
            return Sources(self.suspect, source, misfit.VOUCHES)
        return Sources(source, self.witness, max(self.vouches - 1, 0.0))

    def excuses(self, source: tuple[float, ...]) -> bool:
        """Whether a misfit from it is the fault of that one source."""
        return source == (self.suspect or (0.0,) * len(source)) != self.witness and self.vouches > 1
