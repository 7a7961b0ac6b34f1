"""A log as one model sees it: z, u and dt for each row, and any ground truth."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from microbayes.linear import LinearModel
from microbayes.model import Model
from microbayes_host.errors import InputError
from microbayes_host.files import spool
from microbayes_host.files.output import PathLike
from microbayes_host.logs import LogOptions, Recording, Wanted, load_recording
from microbayes_host.logs.counters import MOTION, WHEELS, motion_of
from microbayes_host.logs.geography import Plane, is_fix

Logs = PathLike | Sequence[PathLike]
EXAMPLE_MODEL = "tilt"
EXAMPLE_LOG = str(files("microbayes_host") / "example" / "ngimu.csv")
# The columns from which a geographic model gets these readings.
_DEGREES = {"north": "lat", "east": "lon"}
# Known values that a geographic model gets as 0 where a fix lacks them.
FIX_QUALITY = ("accuracy", "hdop")
_VELOCITY, _CREEPING = ("velocity_east", "velocity_north"), 0.2  # m/s


@dataclass(frozen=True)
class Rows:
    t: np.ndarray
    dt: np.ndarray
    z: np.ndarray  # NaN where there is no reading
    u: np.ndarray
    starts: np.ndarray  # True on each run's first row
    lines: np.ndarray
    truth: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()
    plane: Plane | None = None  # for a geographic model
    is_nmea: bool = False

    def __len__(self) -> int:
        return len(self.t)

    def spooled(self) -> "Rows":
        """The same rows, in scratch files if they are many."""
        arrays = map(spool.copy, (self.t, self.dt, self.z, self.u, self.starts, self.lines))
        t, dt, z, u, starts, lines = arrays
        truth = {name: spool.copy(values) for name, values in self.truth.items()}
        plane = self.plane and Plane(*map(spool.copy, vars(self.plane).values()))
        return Rows(t, dt, z, u, starts, lines, truth, self.notes, plane, self.is_nmea)


def log_paths(logs: Logs) -> list[PathLike]:
    return [logs] if isinstance(logs, str | os.PathLike) else list(logs)


def load_rows(model: Model, logs: Logs, options: LogOptions | None = None) -> Rows:
    columns = model.readings + model.known
    scored = (*model.states, *model.outputs)
    in_degrees = _DEGREES if model.geographic else {}
    wanted = [
        Wanted(prefix + column, "deg", required=not prefix)
        for prefix in ("", "true_")
        for column in in_degrees.values()
    ]
    takes_velocity = bool(in_degrees) and set(_VELOCITY) <= set(model.readings)
    wanted += [Wanted("speed", "m/s"), Wanted("course", "deg")] * takes_velocity
    options = options or LogOptions()
    from_wheels = _from_wheels(model, options)
    wanted += [Wanted(name, required=True, is_total=True) for name in WHEELS if from_wheels]
    wanted += [
        Wanted(name, model.units.get(name), name not in model.optional, name in options.counters)
        for name in model.inputs + columns
        if name not in (*in_degrees, *from_wheels)
    ] + [Wanted(f"true_{name}", model.units.get(name)) for name in scored]
    recording = load_recording(
        log_paths(logs),
        wanted,
        options,
        needs_time=_uses_time(model),
        any_of=[in_degrees.get(name, name) for name in model.readings],
    )
    plane = _project(recording) if in_degrees else None
    if takes_velocity:
        _find_velocity(recording)
    groups = [s.readings for s in model.sensors if s.is_constraint] + [("speed", "course")] * (
        takes_velocity and recording.columns.keys().isdisjoint(_VELOCITY)
    )
    recording.notes.extend(_partly_there(groups, recording))
    if plane and model.inputs:
        plane = plane.from_the_first_row(recording.starts)
    found, absent = recording.columns, np.full(len(recording), np.nan)
    for name in FIX_QUALITY if in_degrees else ():
        found[name] = np.nan_to_num(found.get(name, absent), posinf=0.0, neginf=0.0)
    found |= motion_of(found, options) if from_wheels else {}
    inputs = [_filled(found.get(name, absent), name in model.increments) for name in model.inputs]
    return Rows(
        recording.t,
        recording.dt,
        np.column_stack([found.get(name, absent) for name in columns]),
        np.column_stack(inputs) if inputs else np.zeros((len(recording), 0)),
        recording.starts,
        recording.lines,
        {name: found[f"true_{name}"] for name in scored if f"true_{name}" in found},
        tuple(recording.notes),
        plane,
        recording.is_nmea,
    )


def _partly_there(groups: list[tuple[str, ...]], recording: Recording) -> Iterator[str]:
    """Each group of columns is of use only as a whole."""
    for names in groups:
        absent = [name for name in names if name not in recording.columns]
        if 0 < len(absent) < len(names):
            yield (
                f"The log has no {' or '.join(absent)}, so none of {', '.join(names)} is used. "
                f"If it has another name, pass --map {absent[0]}=COLUMN."
            )


def _from_wheels(model: Model, options: LogOptions) -> tuple[str, ...]:
    """The inputs that come from two wheels' counts."""
    names = MOTION if options.track else ()
    for name in (*names, *options.counters):
        if name not in model.increments:
            option = "--counts-per-metre" if name in names else "--counter"
            raise InputError(
                f'{option} is for a model with the increment "{name}". This one has: '
                f"{', '.join(model.increments) or 'none'}. Leave the option out."
            )
    return names


def _project(recording: Recording) -> Plane:
    """Add east and north to a recording that has lat and lon."""
    found = recording.columns
    lat, lon = found["lat"], found["lon"]
    plane = Plane.at_first_fixes(lat, lon, recording.starts)
    found.update(plane.metres(lat, lon))
    if "true_lat" in found and "true_lon" in found:
        truth = plane.metres(found["true_lat"], found["true_lon"])
        found.update({f"true_{name}": values for name, values in truth.items()})
    lines = recording.lines[~is_fix(lat, lon) & ~np.isnan(lat) & ~np.isnan(lon)]
    if len(lines):
        recording.notes.append(
            f"{len(lines)} row(s) hold 0, 0 or an impossible lat or lon, first at line {lines[0]}. "
            "They count as no fix. If they are not in degrees, pass --unit lat,lon=UNIT."
        )
    return plane


def _find_velocity(recording: Recording) -> None:
    """From a speed and a course, where the log has no velocity."""
    found = recording.columns
    if "speed" in found and "course" in found and found.keys().isdisjoint(_VELOCITY):
        # A receiver at rest leaves the course out, and a phone gives -1 for what it does not know.
        speed = np.where(found["speed"] < 0, np.nan, found["speed"])
        course = np.where(found["course"] == -1, np.nan, np.radians(found["course"]))
        is_still = np.isnan(course) & (speed < _CREEPING)
        for name, share in zip(_VELOCITY, (np.sin(course), np.cos(course)), strict=True):
            found[name] = np.where(is_still, 0.0, speed * share)


def _uses_time(model: Model) -> bool:
    return not isinstance(model, LinearModel) or any(map(callable, (model.F, model.B, model.Q)))


def _filled(values: np.ndarray, is_increment: bool) -> np.ndarray:
    """Over empty cells, an increment is zero and a rate holds its last value."""
    given = ~np.isnan(values)
    if is_increment:
        return np.where(given, values, 0.0)
    latest = np.maximum.accumulate(np.where(given, np.arange(len(values)), -1))
    return np.where(latest >= 0, values[latest], 0.0)
