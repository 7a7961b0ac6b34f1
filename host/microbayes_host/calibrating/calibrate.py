"""From a model and a log to a calibration, with what the log left undetermined."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from microbayes_host.calibrating.accelerometer import GRAVITY, Accelerometer, fit_accelerometer
from microbayes_host.calibrating.magnetometer import Magnetometer, fit_magnetometer
from microbayes_host.calibrating.motion import Motion, motion_of, times
from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike, whole_file
from microbayes_host.logs import LogOptions, Wanted, load_recording
from microbayes_host.logs.rows import Logs, log_paths
from microbayes_host.models.calibrated import FORMAT, VERSION
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.twin.shapes import Matrix, Stack, Vector

GYRO, ACCEL, MAG = ([letter + axis for axis in "xyz"] for letter in "gam")
_SHORTEST, _LONGEST, _LONGEST_GAP = 2.0, 1800.0, 0.5  # s
_AXIS_SETTINGS = "mag_x", "mag_y", "mag_z"


@dataclass(frozen=True)
class Calibration:
    model: ModelFile
    settings: dict[str, float]  # as `Model.using` takes them
    gyro_bias: Vector | None
    accelerometer: Accelerometer | None
    magnetometer: Magnetometer | None
    missing: tuple[str, ...]  # each thing that the log does not show, and the turn that would
    notes: tuple[str, ...]

    def errors(self) -> dict[str, tuple[float, float]]:
        """Before and after: the RMS error in the length of gravity and of the field, as a share."""
        found = {}
        if accel := self.accelerometer:
            found["accelerometer"] = _spread(accel.before, GRAVITY), _spread(accel.after, GRAVITY)
        if mag := self.magnetometer:
            before, after = (
                np.linalg.norm(v[mag.is_kept], axis=1) for v in (mag.before, mag.after)
            )
            found["magnetometer"] = _spread(before, before.mean()), _spread(after, after.mean())
        return found

    def summary(self) -> dict[str, object]:
        facts = {"model": self.model.name, "settings": self.settings, "errors": self.errors()}
        return facts | {"missing": list(self.missing), "notes": list(self.notes)}

    def save(self, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
        content = {"format": FORMAT, "version": VERSION, "settings": self.settings}
        with whole_file(path, [self.model.path, *inputs]) as draft:
            draft.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _spread(values: Vector, right: float) -> float:
    return float(np.sqrt(np.mean((values / right - 1) ** 2)))


def calibrate(
    model: ModelLike,
    logs: Logs,
    *,
    settings: Mapping[str, float] | None = None,
    log_options: LogOptions | None = None,
) -> Calibration:
    """Fit the errors of the model's gx to gz, ax to az and any mx to mz."""
    file = load_model(model, settings)
    t, rates, forces, fields, notes = _read(file, logs, log_options or LogOptions())
    motion, missing, found = motion_of(t, rates, forces), [], dict[str, Any]()
    if motion.bias is None:
        missing.append("The gyro's bias is left alone. Let the board lie still for 2 seconds.")
    else:
        found |= _settings(GYRO, motion.bias, np.eye(3))
    accel: Accelerometer | None = fit_accelerometer(motion)
    if accel and not accel.is_determined.all():
        missing.append(_missing_faces(motion, accel))
    if accel := accel if accel and accel.is_determined.any() else None:
        found |= _settings(ACCEL, accel.offset, np.diag(accel.scale))
    expected = _expected_axes(file)
    mag = None if fields is None else fit_magnetometer(motion, fields, expected)
    if fields is not None and not (mag and mag.is_determined.all()):
        missing.append(_missing_turns(motion, mag))
    if mag := mag if mag and mag.is_determined.any() else None:
        found |= _settings(MAG, mag.offset, expected.T @ mag.matrix)
        notes += _magnetometer_notes(mag, expected)
    if not found:
        raise InputError(" ".join(["The log determines nothing.", *missing]))
    return Calibration(file, found, motion.bias, accel, mag, tuple(missing), tuple(notes))


def _read(
    file: ModelFile, logs: Logs, options: LogOptions
) -> tuple[Vector, Stack, Stack, Stack | None, list[str]]:
    """The longest unbroken stretch: its times, rates, forces and any fields. Then the notes."""
    columns = file.model.readings + file.model.inputs
    if not {*GYRO, *ACCEL} <= set(columns):
        raise InputError(
            f"calibrate fits an IMU, and {file.name} does not take gx, gy, gz, ax, ay and az. Use "
            "orientation, tilt or navigation, or name your model's columns so."
        )
    wanted = [Wanted(name, "rad/s", True) for name in GYRO]
    wanted += [Wanted(name, "m/s^2", True) for name in ACCEL]
    wanted += [Wanted(name, file.model.units.get(name)) for name in MAG if name in columns]
    log = load_recording(log_paths(logs), wanted, options)
    stretches = np.cumsum(log.starts | (log.dt > _LONGEST_GAP))
    rows = np.flatnonzero(stretches == np.bincount(stretches).argmax())
    rows = rows[log.t[rows] - log.t[rows[0]] < _LONGEST]
    t, notes = log.t[rows], list(log.notes)
    if t[-1] - t[0] < _SHORTEST:
        raise InputError(
            f"The log has only {t[-1] - t[0]:.2g} s without a gap. Record about a minute, at 20 "
            "rows a second or more, and check the time's unit with `microbayes inspect`."
        )
    if len(rows) < len(log):
        notes.append(f"Only lines {log.lines[rows[0]]} to {log.lines[rows[-1]]} are used.")

    def bridged(name: str) -> Vector:
        has = np.isfinite(values := log.columns[name][rows])
        if not has.any():
            raise InputError(f'"{name}" has no readings. Check the sensor, and log it again.')
        return np.interp(t, t[has], values[has])

    rates, forces = (np.column_stack([*map(bridged, names)]) for names in (GYRO, ACCEL))
    has_field = set(MAG) <= log.columns.keys()
    fields = np.column_stack([log.columns[name][rows] for name in MAG]) if has_field else None
    return t, rates, forces, fields, notes


def _expected_axes(file: ModelFile) -> Matrix:
    given = [round(file.model.parameters.get(n, k + 1)) for k, n in enumerate(_AXIS_SETTINGS)]
    if sorted(map(abs, given)) != [1, 2, 3]:
        raise InputError(
            "mag_x, mag_y and mag_z must name the axes 1, 2 and 3, each with any sign."
        )
    return np.array([np.sign(axis) * np.eye(3)[abs(axis) - 1] for axis in given])


def _settings(names: list[str], offset: Vector, matrix: Matrix) -> dict[str, float]:
    found = {f"{name}_offset": value for name, value in zip(names, offset, strict=True)}
    for i, k in np.argwhere(np.abs(matrix - np.eye(3)) > 1e-9):
        found[f"{names[i]}_from_{names[k]}"] = matrix[i, k]
    return {name: float(f"{value:.6g}") + 0.0 for name, value in found.items()}


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _missing_faces(motion: Motion, accel: Accelerometer) -> str:
    up = times(motion.attitudes.mT, motion.up[motion.moments])
    faces = [
        f"{axis} {way}"
        for k, axis in enumerate("xyz")
        for way, sign in (("up", 1), ("down", -1))
        if np.mean(sign * up[:, k] > 0.8) * np.ptp(motion.t) < 0.5
    ]
    extent = "only partly fitted" if accel.is_determined.any() else "left alone"
    return (
        f"The accelerometer is {extent}. Hold the board still for 2 seconds each with "
        f"{_listed(faces) if faces else 'every axis up and down'}."
    )


def _missing_turns(motion: Motion, mag: Magnetometer | None) -> str:
    if not mag:
        return "The magnetometer is left alone: its readings hardly change. Check the sensor."
    turned = np.cumsum(motion.rates * np.diff(motion.t, prepend=motion.t[0])[:, None], axis=0)
    axes = [axis for axis, span in zip("xyz", np.ptp(turned, axis=0), strict=True) if span < np.pi]
    extent = "only partly fitted" if mag.is_determined.any() else "left alone"
    return (
        f"The magnetometer is {extent}. Give the board a whole turn about "
        f"{_listed(axes) if axes else 'each axis'}, away from iron."
    )


def _magnetometer_notes(mag: Magnetometer, expected: Matrix) -> list[str]:
    notes = []
    if (share := 1 - mag.is_kept.mean()) > 0.1:
        notes.append(f"The field was disturbed in {share:.0%} of the log, which is left out.")
    if not np.array_equal(mag.axes, expected):
        axes = mag.axes @ [1, 2, 3]
        southern = " ".join(
            f"--set {n}={-a:.0f}" for n, a in zip(_AXIS_SETTINGS, axes, strict=True)
        )
        notes.append(
            "The magnetometer's axes are not the gyro's, and the calibration mends that. It takes "
            f"the field to point down. South of the magnetic equator, always give {southern}."
        )
    return notes
