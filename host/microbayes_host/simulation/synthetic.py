"""`microbayes simulate`: a log drawn from a model's own noise, with the true states."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from microbayes.domain import out_of_domain
from microbayes.errorstate import ErrorStateModel
from microbayes.floor import Floor
from microbayes.model import Model, Sensor, vector
from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.logs import write_csv
from microbayes_host.logs.geography import Plane
from microbayes_host.models.loading import ModelFile, ModelLike, load_model, model_errors
from microbayes_host.simulation.driving import free_pose, steer
from microbayes_host.simulation.error_state import draw_error_state
from microbayes_host.simulation.noise import draw_noise
from microbayes_host.trust.states import float32_step
from microbayes_host.twin.base import wrap
from microbayes_host.twin.evaluation import Evaluator, as_matrix

MOST_STEPS = 10_000_000
_BEACONS = np.array([(20.0, 15.0), (-20.0, 15.0), (-20.0, -15.0), (20.0, -15.0)])
# Where a geographic model's east and north are zero.
_ORIGIN = 45.0, 10.0


@dataclass(frozen=True)
class Simulation:
    model: Model
    t: np.ndarray
    dt: float
    x: np.ndarray  # the true states
    z: np.ndarray  # readings, then known values; NaN where there is none
    u: np.ndarray
    source: PathLike | None = None

    def columns(self) -> dict[str, np.ndarray]:
        """t, the model's columns, and true_NAME for each state and output."""
        model = self.model
        given = zip(
            model.inputs + model.readings + model.known, [*self.u.T, *self.z.T], strict=True
        )
        columns = {"t": self.t} | {
            name: v for name, v in given if not (name in model.optional and np.isnan(v).all())
        }
        truth = dict(zip(model.states, self.x.T, strict=True))
        truth = {name: v for name, v in truth.items() if name not in getattr(model, "memory", ())}
        for name, function in model.outputs.items():
            truth[name] = np.array([_output(function, x, model) for x in self.x.tolist()])
        if model.geographic:
            lat, lon = (np.full(len(self.t), angle) for angle in _ORIGIN)
            plane = Plane.at_first_fixes(lat, lon, self.t == 0)
            columns |= plane.degrees(columns.pop("east"), columns.pop("north"))
            truth |= plane.degrees(truth.pop("east"), truth.pop("north"))
        return columns | {f"true_{name}": values for name, values in truth.items()}

    @property
    def notes(self) -> list[str]:
        """What would surprise someone who runs a filter on this log."""
        model, notes = self.model, []
        for sensor in (sensor for sensor in model.sensors if not sensor.is_constraint):
            known = self._first_known(sensor)
            if sensor.start and model.starting and not np.isnan(self.z[0, sensor.first]):
                with model_errors("Cannot simulate the model"):
                    if _spoils_the_start(model, sensor, self.x[0].tolist(), known):
                        notes.append(_noise_note(model, sensor, known))
        return notes + self._beyond_float32()

    def _first_known(self, sensor: Sensor) -> list[float]:
        return np.r_[self.z[0], self.u[0]][sensor.known_at].tolist()

    def _beyond_float32(self) -> list[str]:
        """Where a reading's noise is under float32's step, a board sees only the rounding."""
        model, notes = self.model, []
        for sensor in (sensor for sensor in model.sensors if sensor.readings):
            with model_errors("Cannot simulate the model"):
                R = as_matrix(model.reading_noise(sensor, self._first_known(sensor)))
            for k, sd in zip(sensor.places, np.sqrt(R.diagonal()), strict=True):
                values = self.z[:, k]
                with np.errstate(invalid="ignore"):
                    rows = np.flatnonzero(float32_step(values) > sd)
                if len(rows):
                    notes.append(
                        f"The path outruns float32 at step {rows[0]}, where {model.readings[k]} is "
                        f"{values[rows[0]]:.3g}: its steps there exceed its noise of {sd:.3g}, so "
                        "a board cannot follow it. Use fewer --steps, or less process noise."
                    )
        return notes

    def save(self, path: PathLike) -> None:
        write_csv(path, self.columns(), inputs=[self.source] if self.source else [])


def simulate(
    model: Model | ModelLike,
    steps: int = 1000,
    seed: int = 1,
    *,
    dt: float | None = None,
    settings: Mapping[str, float] | None = None,
    columns: Mapping[str, ArrayLike] | None = None,
) -> Simulation:
    """`columns` gives inputs and known values, each one number or one for each step."""
    file: ModelFile | None = None
    if not isinstance(model, Model):
        file = load_model(model, settings)
        model = file.model
    dt = (model.dt or 0.01) if dt is None else dt
    if not (0 < steps <= MOST_STEPS and 0 < dt < math.inf and seed >= 0):
        raise InputError(f"Give --steps from 1 to {MOST_STEPS}, --dt above 0, and --seed from 0.")
    # Rounded, so that 3 steps of 0.1 read as 0.3.
    t = np.array([float(f"{time:.15g}") for time in np.arange(steps) * dt])
    given = _given(model, t, dt, columns or {})
    with model_errors("Cannot simulate the model"):
        model = model.using(**settings) if settings and not file else model
        u, known = given[:, : len(model.inputs)], given[:, len(model.inputs) :]
        floor = None if columns else getattr(model, "floor", None)
        random = np.random.default_rng(seed)
        if isinstance(model, ErrorStateModel):
            x, z = draw_error_state(model, u, known, dt, random, is_steered=not columns)
        else:
            x, z = _draw(model, u, known, dt, random, floor)
    return Simulation(model, t, dt, x, z, u, file.path if file else None)


def _given(model: Model, t: np.ndarray, dt: float, columns: Mapping[str, ArrayLike]) -> np.ndarray:
    names = model.inputs + model.known
    for name in columns.keys() - set(names):
        raise InputError(
            f'"{name}" is no input or known value. The model has: {", ".join(names) or "none"}.'
        )
    table = np.zeros((len(t), len(names)))
    for k, name in enumerate(names):
        table[:, k] = columns[name] if name in columns else _usual(model, name, k, t, dt)
    if not np.isfinite(table).all():
        raise InputError("An input or known value must be a finite number.")
    return table


def _usual(model: Model, name: str, k: int, t: np.ndarray, dt: float) -> ArrayLike:
    """A drive among four beacons, the step's number, 1 for a known value, or a slow wave."""
    rows = np.arange(len(t))
    by_name: dict[str, ArrayLike] = {
        "distance": dt,
        "turn": dt * (0.1 + 0.2 * np.sin(0.3 * t)),
        "beacon_x": _BEACONS[rows % 4, 0],
        "beacon_y": _BEACONS[rows % 4, 1],
        "k": rows,
        "accuracy": 2.0,
    }
    wave = np.sin((1 + 0.37 * k) * t + 1 + k) * (dt if name in model.increments else 1)
    return by_name.get(name, 1.0 if name in model.known else wave)


def _draw(
    model: Model,
    u: np.ndarray,
    known: np.ndarray,
    dt: float,
    random: np.random.Generator,
    floor: Floor | None,
) -> tuple[np.ndarray, np.ndarray]:
    """As a filter sees a log: the first row has no move before it. On a floor, it fills in u."""
    evaluator, size = Evaluator(model), len(model.states)
    states = np.empty((len(u), size))
    z = np.hstack([np.full((len(u), len(model.readings)), np.nan), known])
    state_angles = np.isin(model.states, model.angles)
    # Where all sensors are optional, they are views of one thing, and a log has one of them.
    sensors = model.sensors[: 1 if set(model.readings) <= set(model.optional) else None]
    x = np.array(model.x) + draw_noise(random, model.prior())
    if model.draw_prior:
        draws = random.random(size).tolist(), random.standard_normal(size).tolist()
        x = np.array(vector(model.draw_prior(*draws, model.p)), dtype=float)
    if floor and model.starting:
        x = free_pose(floor, random)
    constrain = _constraint(model, x)
    for row in range(len(u)):
        if floor:
            u[row] = steer(floor, x, row * dt, dt)
        if row:
            inputs = u[row].tolist() + z[row - 1, model.feedback_at].tolist()
            Q = evaluator.process_noise(x, inputs, dt)
            x = model.advance(x.tolist(), inputs, dt) + draw_noise(random, Q)
        x = constrain(x)
        for k, low, high in model.bounded:
            x[k] = np.clip(x[k], low, high)
        states[row] = x = np.where(state_angles, wrap(x), x)
        if not np.isfinite(x).all():
            raise ValueError(f"the state overflows at step {row}. Use fewer --steps.")
        for sensor in sensors:
            values = z[row, sensor.known_at].tolist()
            noise = draw_noise(random, model.reading_noise(sensor, values))
            expected = np.array(model.expect(sensor, x.tolist(), values))
            readings = np.where(expected == sensor.missing, np.nan, expected + noise)
            readings = np.where(np.isin(sensor.readings, model.angles), wrap(readings), readings)
            z[row, sensor.first : sensor.first + len(readings)] = readings
    return states, z


def _constraint(model: Model, start: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Puts a state back on a curved surface that `move` holds it to, such as a unit sphere."""
    still = [0.0] * len(model.inputs + model.feedback)

    def settle(x: np.ndarray) -> np.ndarray:
        return np.array(model.advance(x.tolist(), still, 0.0), dtype=float)

    # In no time, such a move leaves two points of the surface alone, but not their midpoint.
    try:
        ends = np.array([settle(start), settle(start + 0.1 * np.cos(np.arange(len(start))))])
        held = np.allclose([settle(end) for end in ends], ends, rtol=1e-12, atol=1e-12)
        middle = ends.mean(axis=0)
        curved = held & ~np.isclose(settle(middle), middle, rtol=1e-9, atol=1e-12)
    except Exception:  # A move need not work for dt = 0, or away from its own states.
        return lambda x: x
    return (lambda x: np.where(curved, settle(x), x)) if curved.any() else lambda x: x


def _spoils_the_start(model: Model, sensor: Sensor, x: list[float], known: list[float]) -> bool:
    """Whether one reading's noise puts a starting state well outside its stated spread."""
    random, R = np.random.default_rng(0), model.reading_noise(sensor, known)
    exact = np.array(model.expect(sensor, x, known))
    readings = [exact.tolist()] + [(exact + draw_noise(random, R)).tolist() for _ in range(200)]
    variances = dict(zip(model.states, as_matrix(model.prior()).diagonal(), strict=True))
    for name, guess in sensor.start.items():
        right, *guesses = (_output(guess, z, model) for z in readings)
        errors = np.array(guesses) - right
        errors = wrap(errors) if name in model.angles else errors
        if np.mean(errors**2 > 4 * variances[name]) > 0.25:  # about 0.05 if P is right
            return True
    return False


def _noise_note(model: Model, sensor: Sensor, known: list[float]) -> str:
    def noise(**settings: float) -> float:
        return math.sqrt(as_matrix(model.using(**settings).reading_noise(sensor, known)).max())

    note = (
        f"The readings of {', '.join(sensor.readings)} carry all the noise that the model allows "
        f"for, a standard deviation of {noise():.3g}. A filter starts from one such reading, so "
        "it starts far from the truth, and its error on this log will be large."
    )
    for name, value in model.parameters.items():
        # The parameter may be a standard deviation or a variance.
        for calm in (value / 300, value / 300**2):
            with suppress(ValueError, ArithmeticError):
                if noise(**{name: calm}) < 0.02 * noise():
                    return f"{note} For a calm log, simulate with --set {name}={calm:.3g}."
    return f"{note} For a calm log, lower that sensor's R."


def _output(function: Callable[..., float], x: list[float], model: Model) -> float:
    try:
        return function(x, model.p)
    except Exception as error:
        if not out_of_domain(error):
            raise
        return math.nan
