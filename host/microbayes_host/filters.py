"""Which filter to run, with its options."""

from dataclasses import dataclass
from typing import Any

from microbayes_host.errors import InputError

CLASS_NAMES = {"kalman": "KalmanFilter", "particle": "ParticleFilter"}
MOST_PARTICLES = 32767


@dataclass(frozen=True, kw_only=True)
class FilterSpec:
    kind: str = "kalman"
    particles: int = 100
    seed: int = 1
    threshold: float = 0.5

    def __post_init__(self) -> None:
        if self.kind not in CLASS_NAMES:
            raise InputError(f'There is no filter "{self.kind}". Use {" or ".join(CLASS_NAMES)}.')
        if self.particles < 1:
            raise InputError(f"--particles must be at least 1, not {self.particles}.")
        if not 0 <= self.threshold <= 1:
            raise InputError("--threshold is a share of the particles, from 0 to 1.")

    @property
    def class_name(self) -> str:
        """The filter's name on the board, in a compiled module and in the twin."""
        return CLASS_NAMES[self.kind]

    @property
    def arguments(self) -> dict[str, Any]:
        """What the class takes besides the model."""
        if self.kind == "particle":
            return {"n": self.particles, "seed": self.seed, "threshold": self.threshold}
        return {}

    def __str__(self) -> str:
        if self.kind == "particle":
            return f"particle filter, {self.particles} particles, seed {self.seed}"
        return "Kalman filter"


def filter_spec(filter: FilterSpec | str) -> FilterSpec:
    return FilterSpec(kind=filter) if isinstance(filter, str) else filter
