"""Brownian motion read with noise: the Kalman gain settles at the fixed-gain filter's.

python brownian_motion.py [PLOT.png]
"""

import sys

import matplotlib.pyplot as plt

from microbayes import ContinuousModel, FixedGainFilter, KalmanFilter
from microbayes_host.simulation.synthetic import simulate
from microbayes_host.twin import steady_state

model = ContinuousModel(A=[[0]], Q=[[0.5]], H=[[1]], R=[[1]], P=[[4]], dt=0.1)
log, steady = simulate(model, steps=60, seed=2), steady_state(model)
kalman, fixed = KalmanFilter(model), FixedGainFilter(model, **steady.arguments)

estimates, gains = [], []
for z in log.z:
    kalman.step(z)
    fixed.step(z)
    estimates.append((kalman.x[0], fixed.x[0]))
    gains.append(kalman.P[0][0] / model.R[0][0])  # K = P H' / R, with P after the update
print(f"last gain {gains[-1]:.6f}, steady gain {steady.K[0, 0]:.6f}")

figure, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
above.plot(log.t, log.z, ".", color="0.6", label="readings")
above.plot(log.t, log.x, "k", label="truth")
above.plot(log.t, estimates, label=["Kalman", "fixed gain"])
above.set(ylabel="position", title="Brownian motion")
above.legend(ncols=4)
below.plot(log.t, gains, label="Kalman")
below.axhline(steady.K[0, 0], color="C1", linestyle="--", label="steady state")
below.set(xlabel="time (s)", ylabel="gain")
below.legend()
figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
