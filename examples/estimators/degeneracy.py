"""Without resampling, one particle soon holds all the weight.

python degeneracy.py [PLOT.png]
"""

import sys

import matplotlib.pyplot as plt

from microbayes import LinearModel, ParticleFilter
from microbayes_host.simulation.synthetic import simulate

model = LinearModel(F=[[1]], Q=[[1]], H=[[1]], R=[[1]])
log = simulate(model, steps=50)

figure, axes = plt.subplots(layout="constrained")
for label, threshold in (("never resampling", 0), ("resampling under half", 0.5)):
    pf, sizes = ParticleFilter(model, n=200, threshold=threshold), []
    for z in log.z:
        pf.step(z)
        sizes.append(pf.ess)
    print(f"{label}: the last effective sample size is {pf.ess:.1f}")
    axes.semilogy(sizes, label=label)
axes.set(xlabel="step", ylabel="effective sample size of 200", title="Weights degenerate")
axes.legend()
figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
