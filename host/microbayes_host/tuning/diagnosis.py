"""Does a noise model fit the data? Its innovations should be as large as it expects, and white."""

import math
from dataclasses import dataclass

import numpy as np

from microbayes.base import REJECTED
from microbayes.model import Model
from microbayes_host.trust.evidence import loosely_modelled
from microbayes_host.tuning.innovations import Innovations

# What is put up with beyond chance, since no real sensor is Gaussian.
_SIZE_SLACK = 1.3
_CORRELATION_SLACK = 0.3
_OUTLIER_SHARE = 0.1
_FEWEST = 10


@dataclass(frozen=True)
class ReadingFit:
    name: str
    count: int  # of readings that were weighed
    outliers: int
    size: float  # RMS of the innovations, in their own standard deviations: 1 is right
    correlation: float  # of each with the next: 0 is right
    # A reading that also drives the motion has a noise that is only an upper bound.
    is_fed_back: bool

    @property
    def faults(self) -> list[str]:
        """Each thing that is wrong, as a sentence."""
        found, chance = [], 3 / math.sqrt(max(self.count, 1))
        share = self.outliers / (self.count + self.outliers)
        if share > _OUTLIER_SHARE and self.outliers > 2:
            found.append(
                f"{share:.0%} of the {self.name} readings were rejected: "
                "the noise is set too low, or the sensor is failing."
            )
        if self.count < _FEWEST:
            return found
        limit = _SIZE_SLACK * (1 + chance / math.sqrt(2))
        if self.size > limit or (self.size < 1 / limit and not self.is_fed_back):
            found.append(
                f"The errors in predicting {self.name} are {self.size:.2g} times what the filter "
                f"expects: the noise is set too {'low' if self.size > 1 else 'high'}."
            )
        if abs(self.correlation) > _CORRELATION_SLACK + chance and not self.is_fed_back:
            cause = (
                "the filter lags, or the sensor smooths or repeats its readings"
                if self.correlation > 0
                else "the filter chases noise"
            )
            found.append(
                f"Each error in {self.name} is correlated with the next "
                f"({self.correlation:+.2f}): {cause}."
            )
        return found


@dataclass(frozen=True)
class Diagnosis:
    readings: tuple[ReadingFit, ...]

    @property
    def faults(self) -> list[str]:
        return [fault for reading in self.readings for fault in reading.faults]

    @property
    def fits(self) -> bool | None:
        """None if there are too few readings to say."""
        if self.faults:
            return False
        return any(reading.count >= _FEWEST for reading in self.readings) or None

    @property
    def verdict(self) -> str:
        return {
            True: "The noise model fits the data.",
            False: "The noise model does not fit the data.",
            None: "There are too few readings to tell whether the noise model fits.",
        }[self.fits]


def diagnose(model: Model, found: Innovations) -> Diagnosis:
    fits = []
    for k, name in enumerate(model.readings):
        weighed, outcomes = found.weighed[:, k], found.outcomes[:, k]
        outliers = int((outcomes >= REJECTED).sum())
        scores = np.clip(
            found.values[weighed, k] / np.sqrt(found.variances[weighed, k]), -1e99, 1e99
        )
        if len(scores) or outliers:
            energy = float(scores @ scores)
            size = math.sqrt(energy / max(len(scores), 1))
            correlation = float(scores[1:] @ scores[:-1]) / energy if energy else 0.0
            facts = len(scores), outliers, size, correlation
            fits.append(ReadingFit(name, *facts, name in loosely_modelled(model)))
    return Diagnosis(tuple(fits))
