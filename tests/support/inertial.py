"""Simulated IMUs, magnetometers and GPS receivers on hands, cars and walkers, with their truth."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, lfilter, sosfilt
from scipy.spatial.transform import Rotation

from microbayes.geo import _metres_per_degree

GRAVITY = np.array([0, 0, 9.80665])


def smooth(random, count, dt, hertz, width=3):
    """Noise with a deviation of 1, and nothing much faster than `hertz`."""
    lead = int(5 / hertz / dt)
    white = random.standard_normal((count + lead, width))
    values = sosfilt(butter(4, hertz, fs=1 / dt, output="sos"), white, axis=0)[lead:]
    return values / np.sqrt(2.05 * hertz * dt)


def wander(random, count, dt, seconds, width):
    kept = np.exp(-dt / seconds)
    white = random.standard_normal((count, width)) * np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], white, axis=0, zi=random.standard_normal((1, width)))[0]


def ramp(t, start, seconds=2.0):
    share = np.clip((t - start) / seconds, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


@dataclass
class Path:
    t: np.ndarray
    attitude: Rotation
    velocity: np.ndarray  # east, north and up

    @property
    def dt(self):
        return self.t[1] - self.t[0]

    @property
    def acceleration(self):
        return np.diff(self.velocity, axis=0, prepend=self.velocity[:1]) / self.dt

    def imu(self, random, bias=0.01, scale=0.005, noise=1.0, offset=0.05):
        """gx to az, each the mean since the last sample. `noise` is in an MPU-6050's."""
        turns = np.r_[[[0, 0, 0]], (self.attitude[:-1].inv() * self.attitude[1:]).as_rotvec()]
        halfway = self.attitude * Rotation.from_rotvec(-turns / 2)
        exact = turns / self.dt, halfway.inv().apply(self.acceleration + GRAVITY)
        return np.hstack(
            [
                values @ (np.eye(3) + random.normal(0, scale / 2, (3, 3)))
                + random.normal(0, constant, 3)
                + constant / 30 * wander(random, len(self.t), self.dt, 300, 3)
                + random.normal(0, noise * density / np.sqrt(self.dt), values.shape)
                for values, constant, density in zip(
                    exact, (bias, offset), (1e-4, 3e-3), strict=True
                )
            ]
        )

    def magnetometer(self, random, dip=1.1, strength=48.0, noise=0.01, uneven=0.01, magnet=0.0):
        """`magnet` is added in the world's axes, in the field's strengths."""
        field = [0, np.cos(dip), -np.sin(dip)] + uneven * wander(
            random, len(self.t), self.dt, 20, 3
        )
        own = self.attitude.inv().apply(field + magnet)
        return strength * (own + random.normal(0, noise, own.shape))

    def degrees(self, lat=48.0, lon=11.0):
        """lat, lon and altitude, on the ellipsoid."""
        mean = (self.velocity + np.r_[self.velocity[:1], self.velocity[:-1]]) / 2 * self.dt
        lats = np.full(len(self.t), lat)
        for _ in range(3):
            knots = np.linspace(lats.min(), lats.max() + 1e-9, 50)
            scales = np.array([_metres_per_degree(knot) for knot in knots]).T
            east, north = (np.interp(lats, knots, scale) for scale in scales)
            lats = lat + np.cumsum(mean[:, 1] / north)
        return lats, lon + np.cumsum(mean[:, 0] / east), 500 + np.cumsum(mean[:, 2])

    def fixes(self, random, hertz=1, accuracy=2.0, delay=0.0, gaps=(), speed_noise=0.1):
        """The columns of a receiver whose errors last about a minute, and the truth."""
        count, late = len(self.t), round(delay / self.dt)
        lat, lon, altitude = self.degrees()
        errors = wander(random, count, self.dt, 60, 3) + random.normal(0, 0.2, (count, 3))
        east, north = _metres_per_degree(lat[0])
        velocity = self.velocity + random.normal(0, speed_noise, (count, 3))
        columns = {
            "lat": lat + 0.7 * accuracy * errors[:, 1] / north,
            "lon": lon + 0.7 * accuracy * errors[:, 0] / east,
            "altitude": altitude + 1.5 * accuracy * errors[:, 2],
            "accuracy": np.full(count, accuracy),
            "velocity_east": velocity[:, 0],
            "velocity_north": velocity[:, 1],
        }
        has_fix = np.arange(count) % round(1 / hertz / self.dt) == 0
        for start, seconds in gaps:
            has_fix &= (self.t < start) | (self.t >= start + seconds)
        shown = {
            name: np.r_[np.full(late, np.nan), np.where(has_fix, values, np.nan)][:count]
            for name, values in columns.items()
        }
        return shown | {"true_lat": lat, "true_lon": lon}


def in_a_hand(random, seconds=60, hertz=100, rest=5.0, rate=1.5, reach=0.15):
    """Turned every way at about `rate` rad/s, and carried to and fro by about `reach` metres."""
    t, dt = np.arange(round(seconds * hertz)) / hertz, 1 / hertz
    moving = ramp(t, rest if rest else -9)[:, None]
    attitude = Rotation.random(rng=random)
    for pace in (0.1, 0.2, 0.6):
        swing = smooth(random, len(t), dt, pace) * rate / (12 * pace)
        attitude = attitude * Rotation.from_rotvec(swing * moving)
    place = smooth(random, len(t), dt, 0.7) * reach * moving
    return Path(t, attitude, np.gradient(place, dt, axis=0))


def in_a_car(random, seconds=300, hertz=100, rest=20.0, speed=13.0, bends=1.0, mounting=None):
    t, dt = np.arange(round(seconds * hertz)) / hertz, 1 / hertz
    wanted = speed * (1 + 0.5 * bends * smooth(random, len(t), dt, 0.035, 1)[:, 0])
    forward = np.logaddexp(0, wanted - 1) * ramp(t, rest if rest else -20, 12)
    steering = smooth(random, len(t), dt, 0.07, 1)[:, 0]
    yaw_rate = bends * np.tanh(0.3 * steering**3) * 3 * forward / (forward**2 + 25)
    course = np.cumsum(yaw_rate) * dt + (random.uniform(-np.pi, np.pi) if bends == 1 else 0.9)
    slope = 0.03 * smooth(random, len(t), dt, 0.02, 1)[:, 0] * np.tanh(forward / 5)
    road = Rotation.from_euler("ZY", np.c_[course, slope])
    pushes = np.c_[forward * yaw_rate, -np.gradient(forward, dt), forward * yaw_rate]
    jolts = smooth(random, len(t), dt, 3) * np.tanh(forward / 10)[:, None]
    body = road * Rotation.from_rotvec(pushes * [0.008, 0.005, 0.004] + 0.002 * jolts)
    velocity = (
        road.apply(np.outer(forward, [1, 0, 0]))
        + 0.02 * smooth(random, len(t), dt, 4) * (np.tanh(forward / 10)[:, None])
    )
    return Path(t, body * (mounting or Rotation.random(rng=random)), velocity)


def on_a_walk(random, seconds=300, hertz=100, rest=10.0):
    """The sensor is in a hand, which sways and now and then turns it."""
    t, dt = np.arange(round(seconds * hertz)) / hertz, 1 / hertz
    moving = ramp(t, rest if rest else -9)[:, None]
    yaw_rate = 0.8 * np.tanh(0.1 * smooth(random, len(t), dt, 0.12, 1)[:, 0] ** 3) * moving[:, 0]
    body = Rotation.from_euler("z", (np.cumsum(yaw_rate) * dt + random.uniform(0, 6.28))[:, None])
    phase = 2 * np.pi * (1.8 * t + 0.3 * smooth(random, len(t), dt, 0.1, 1)[:, 0])
    gait = np.c_[1.4 + 0.15 * np.sin(phase), 0.1 * np.sin(phase / 2), 0.2 * np.cos(phase)]
    gait += 0.1 * smooth(random, len(t), dt, 0.5)
    grip = 0.4 * smooth(random, len(t), dt, 0.03) + 0.06 * smooth(random, len(t), dt, 1.5)
    hand = Rotation.random(rng=random) * Rotation.from_rotvec(grip * moving)
    return Path(t, body * hand, body.apply(gait * moving))


def attitude_errors(quaternions, truth):
    """About east, north and up."""
    return (Rotation.from_quat(quaternions, scalar_first=True) * truth.inv()).as_rotvec()
