"""The growth model's sensor cannot tell x from -x. The mean falls between the humps; the mode not.

python two_humps.py [PLOT.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from microbayes import GridFilter, ParticleFilter
from microbayes.posterior import expectation, mode
from microbayes_models.growth import model

particles, grid = ParticleFilter(model, n=2000), GridFilter(model, [(-30, 30, 200)])
for f in (particles, grid):
    f.step([6.0], [1])  # x is near 11, or near -11
top = mode(particles)[0]
above_zero = expectation(particles, lambda state: state[0] > 0)
print(f"mean {particles.x[0]:.2f}, mode {top:.2f}, chance of x > 0 {above_zero:.2f}")

figure, axes = plt.subplots(layout="constrained")
bins = np.arange(-18, 18, 0.5)
axes.hist(particles.particles[0], bins, weights=particles.weights, density=True, label="particles")
axes.plot(grid.particles[0], np.array(grid.weights) / 0.3, "k", label="grid filter")
axes.axvline(particles.x[0], color="C3", linestyle="--", label="mean")
axes.axvline(top, color="C2", linestyle="--", label="mode")
axes.set(xlim=(-18, 18), xlabel="x", ylabel="density", title="A posterior with two humps")
axes.legend()
figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
