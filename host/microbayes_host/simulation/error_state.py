"""Draws a log from an error-state model. The truth obeys its constraints only as far as it can."""

import numpy as np

from microbayes.errorstate import ErrorStateModel
from microbayes.rotations import unrotate
from microbayes_host.simulation.noise import draw_noise
from microbayes_host.twin.evaluation import as_matrix
from microbayes_host.twin.manifold import Manifold
from microbayes_host.twin.shapes import Stack, Vector

_GRAVITY = 9.80665
_FIX_PERIOD = 0.2  # s


def draw_error_state(
    model: ErrorStateModel,
    u: Stack,
    known: Stack,
    dt: float,
    random: np.random.Generator,
    is_steered: bool,
) -> tuple[Stack, Stack]:
    """The states and z. It adds their noise to u, and if `is_steered`, gravity to ax, ay and az."""
    for constraint in model.constraints:
        if not constraint.is_described:
            raise ValueError(f"give the constraint on {constraint.readings[0]} a measure and an R")
    space, states = Manifold(model), np.empty((len(u), len(model.states)))
    z = np.hstack([np.full((len(u), len(model.readings)), np.nan), known])
    x = _start(model, space, random)
    # An IMU's model is about the sensor's pose, so its wave must be one that a body can follow.
    accel = [model.inputs.index(name) for name in ("ax", "ay", "az") if name in model.inputs]
    has_gravity = is_steered and len(accel) == 3 and model.rotation_at
    fed_back = _expected(model, x, z[0], u[0])[model.feedback_at]
    for row in range(len(u)):
        if has_gravity:
            q = x[model.rotation_at[0] :][:4].tolist()
            u[row, accel] = unrotate(q, (u[row, accel] + [0, 0, _GRAVITY]).tolist())
        inputs = [*u[row].tolist(), *fed_back.tolist()]
        if row:
            noise = draw_noise(
                random, space.masked(as_matrix(model.process_noise(x.tolist(), inputs, dt)))
            )
            x = space.shifted(np.array(model.advance(x.tolist(), inputs, dt)), noise)
        if not np.isfinite(x).all():
            raise ValueError(f"the state overflows at step {row}. Use fewer --steps.")
        states[row], fed_back = x, _expected(model, x, z[row], u[row])[model.feedback_at]
        _read(model, states[: row + 1], z[row], u[row], dt, random)
        if model.input_noise is not None:
            variances = np.array(model.input_variances(x.tolist(), inputs, dt))[: u.shape[1]]
            u[row] += draw_noise(random, variances)
    if model.geographic:
        z[np.arange(len(z)) % max(round(_FIX_PERIOD / dt), 1) > 0, : len(model.readings)] = np.nan
    return states, z


def _start(model: ErrorStateModel, space: Manifold, random: np.random.Generator) -> Vector:
    if truth := getattr(model, "true_start", None):
        return np.array(model.using(**truth).x)
    return space.shifted(
        np.array(model.x), draw_noise(random, space.masked(as_matrix(model.prior())))
    )


def _expected(model: ErrorStateModel, x: Vector, z: Vector, u: Vector) -> Vector:
    columns = np.r_[z, u]
    parts = [model.expect(s, x.tolist(), columns[s.known_at].tolist()) for s in model.sensors]
    return np.concatenate(parts)


def _read(
    model: ErrorStateModel,
    states: Stack,
    z: Vector,
    u: Vector,
    dt: float,
    random: np.random.Generator,
) -> None:
    for sensor in model.sensors:
        late = round(model.delay_of(sensor) / dt)
        if sensor.readings and late < len(states):
            known = np.r_[z, u][sensor.known_at].tolist()
            expected = model.expect(sensor, states[-1 - late].tolist(), known)
            z[sensor.places] = expected + draw_noise(random, model.reading_noise(sensor, known))
