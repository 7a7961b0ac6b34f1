"""Simulated flights with known truth, as a barometer and an accelerometer would log them."""

import numpy as np


def _rocket(thrust, burn, drag):
    def acceleration(t, velocity):
        if t < 5:
            return 0.0
        parachute = 0.1 if velocity < -15 or t > 5 + burn and velocity < 0 else drag
        return thrust * (t < 5 + burn) - 9.81 - parachute * velocity * abs(velocity)

    return acceleration


FLIGHTS = {
    "desk": lambda t, velocity: 0.0,
    "lift": lambda t, velocity: 0.8 * (5 < t < 7) - 0.8 * (20 < t < 22),
    "drone": lambda t, velocity: 3 * np.cos(1.1 * t) * (t > 4.28),
    "model rocket": _rocket(120, 0.8, 0.002),
    "large rocket": _rocket(90, 3.5, 0.0002),
}


def fly(flight, rate, noise, seconds=30, seed=0):
    """Columns t, altitude, pressure, accel and the truth. `noise` is the barometer's, in m."""
    fine = np.arange(0, seconds, 0.002)
    height, velocity, track = 300.0, 0.0, []
    for t in fine:
        acceleration = FLIGHTS[flight](t, velocity)
        velocity += acceleration * 0.002
        height += velocity * 0.002
        track.append((t, height, velocity, acceleration))
    t, height, velocity, acceleration = np.array(track)[:: round(500 / rate)].T
    random = np.random.default_rng(seed)
    altitude = height + random.normal(0, noise, len(t))
    return {
        "t": t,
        "altitude": altitude,
        "pressure": 101325 * (1 - 2.25577e-5 * altitude) ** 5.25588,
        "accel": 1.02 * acceleration + 0.3 + random.normal(0, 0.2, len(t)),
        "true_altitude": height,
        "true_velocity": velocity,
    }
