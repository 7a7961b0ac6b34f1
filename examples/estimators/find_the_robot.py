"""Particles find a robot from no starting pose, on a simulated drive or a `beacons` log with truth.

python find_the_robot.py [PLOT.png [LOG.csv]]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from lost_robot import model

from microbayes_host.logs.rows import load_rows
from microbayes_host.simulation.synthetic import simulate
from microbayes_host.twin import ParticleFilter

if sys.argv[2:]:
    log = load_rows(model, sys.argv[2])
    dt, truth = log.dt, np.column_stack([log.truth["x"], log.truth["y"]])
else:
    log = simulate("beacons", steps=800, settings={"x": 10, "y": -25, "heading": 2})
    dt, truth = np.full(800, log.dt), log.x[:, :2]

pf = ParticleFilter(model, n=500, roughening=0.5)
figure, axes = plt.subplots(layout="constrained")
axes.plot(*pf.particles[:2], ".", color="0.8", label="particles at the start")
path = []
for row in zip(log.z, log.u, dt):
    pf.step(*row)
    path.append(pf.x[:2])
print(f"the last error is {np.hypot(*(path[-1] - truth[-1])):.2f} m")

axes.plot(*truth.T, "k", linewidth=3, label="truth")
axes.plot(*np.transpose(path), "C1", linewidth=1, label="estimate")
axes.plot(*log.z[:, 1:].T, "C0^", label="beacons")
axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="The robot is found")
axes.legend(loc="upper left")
figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
