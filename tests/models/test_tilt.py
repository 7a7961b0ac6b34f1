"""`tilt` beside VQF, on simulated motion that is rougher than the recordings."""

import numpy as np
import pytest
import vqf
from scipy.spatial.transform import Rotation

from microbayes_host.compiler.build import build

RATE, SECONDS, REST = 286, 50, 10
BIAS = np.array([0.004, -0.006, 0.003])


def wander(random, t, low, high):
    """Smooth motion on three axes, with frequencies in this band and an RMS of 1."""
    turns = random.uniform(low, high, (8, 3)) * 2 * np.pi
    waves = np.sin(t[:, None, None] * turns + random.uniform(0, 7, (8, 3))).sum(axis=1) / 2
    return waves * np.clip((t[:, None] - REST) / 2, 0, 1)


def simulate(turning, carrying, vibration, attitude):
    random, t = np.random.default_rng(1), np.arange(RATE * SECONDS) / RATE
    rates = turning * wander(random, t, 0.2, 2)
    frames = [Rotation.from_euler("xyz", attitude, degrees=True).as_matrix()]
    for turn in Rotation.from_rotvec(rates[1:] / RATE).as_matrix():
        frames.append(frames[-1] @ turn)
    path = np.gradient(np.gradient(wander(random, t, 0.4, 1.5), axis=0), axis=0)
    force = carrying * path / path.std() + vibration * wander(random, t, 20, 40) + [0, 0, 9.81]
    gyro = rates @ (np.eye(3) + random.normal(0, 0.003, (3, 3))) + BIAS
    accel = np.einsum("nji,nj->ni", frames, force)
    noise = random.normal(size=(2, len(t), 3))
    return gyro + 0.002 * noise[0], accel + 0.05 * noise[1], np.array(frames)[:, 2]


def rms_degrees(estimates, up):
    cosines = np.sum(estimates * up, axis=1) / np.linalg.norm(estimates, axis=1)
    return np.degrees(np.sqrt(np.mean(np.arccos(np.minimum(cosines, 1))[RATE * REST :] ** 2)))


@pytest.mark.parametrize(
    "motion",
    [
        (5, 1, 0, (0, 0, 0)),
        (1, 6, 0, (180, 0, 0)),
        (0.5, 1, 6, (0, 90, 0)),
        (3, 4, 3, (100, -50, 0)),
    ],
    ids=["fast rotation", "carried upside down", "vibrating on end", "all at once"],
)
def test_tilt_keeps_level_with_vqf(motion):
    gyro, accel, up = simulate(*motion)
    namespace = {}
    exec(build("tilt", "builtin", engine="unrolled").source, namespace)
    kf, ours = namespace["KalmanFilter"](), []
    for u, z in zip(gyro.tolist(), accel.tolist(), strict=True):
        assert kf.step(z, u, 1 / RATE)
        ours.append(kf.x[3:6])
    quaternions = vqf.VQF(1 / RATE).updateBatch(gyro, np.ascontiguousarray(accel))["quat6D"]
    theirs = Rotation.from_quat(quaternions[:, [1, 2, 3, 0]]).as_matrix()[:, 2]
    assert rms_degrees(np.array(ours), up) < 1.25 * rms_degrees(theirs, up)
    assert np.linalg.norm(kf.x[6:] - BIAS) < 0.5 * np.linalg.norm(BIAS)
