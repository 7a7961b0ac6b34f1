"""The log evidence of a `growth` log by the `particles` package, in its own environment."""

import json
import sys

import numpy as np
import particles
from particles import distributions, state_space_models


class Growth(state_space_models.StateSpaceModel):
    def PX0(self) -> distributions.Normal:
        return distributions.Normal(scale=5**0.5)

    def PX(self, t: int, x: np.ndarray) -> distributions.Normal:
        return distributions.Normal(x / 2 + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * t), 10**0.5)

    def PY(self, t: int, earlier: np.ndarray, x: np.ndarray) -> distributions.Normal:
        return distributions.Normal(x * x / 20)


z, n, runs = json.load(sys.stdin)
np.random.seed(1)
filters = [particles.SMC(fk=state_space_models.Bootstrap(Growth(), z), N=n) for _ in range(runs)]
print(json.dumps([f.run() or f.logLt for f in filters]))
