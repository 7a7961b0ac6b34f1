"""Stored references: a run saved as JSON, and a later run held against it.

docs/hardware-in-the-loop.md gives the format and the rules.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from zlib import crc32

import numpy as np

from microbayes.base import REJECTED
from microbayes_host import twin
from microbayes_host.checking.check import CheckResult
from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike, whole_file
from microbayes_host.running.loading import unrated
from microbayes_host.twin.base import wrap
from microbayes_host.twin.estimates import Estimates
from microbayes_host.twin.manifold import uncertain_states

_FORMAT = "microbayes reference"
_VERSION = 1
_TOLERANCE = 0.01  # standard deviations
_ROUNDING = 1e-6  # of a value: a few steps of float32
_TWIN_ROWS = 50
_SOURCE = "checksum of the model's source"  # a reference may lack it
_RATED = "uses the accuracy of each fix"
_ADDED_LATER = (_SOURCE, "low", "high")
_AGAIN = "If the change is meant, save the reference again."


@dataclass(frozen=True)
class ReferenceResult:
    passed: bool
    message: str
    step: int | None = None  # the first that differs
    column: str | None = None


@dataclass(frozen=True)
class Reference:
    path: PathLike
    made_with: dict[str, object]
    run: dict[str, object]
    tolerance: float
    drift: float
    turned_away: set[int]
    columns: dict[str, np.ndarray]
    twin_rows: np.ndarray
    twin_x: np.ndarray


def save_reference(result: CheckResult, path: PathLike) -> None:
    """Store a check that passed."""
    if not result.passed:
        raise InputError(f"The check did not pass, so it is not saved as {path}.")
    rows = np.unique(np.linspace(0, result.steps - 1, _TWIN_ROWS).astype(int))
    head = {
        "format": _FORMAT,
        "version": _VERSION,
        "made_with": _made_with(result),
        "run": _run(result),
        "tolerance": _TOLERANCE,
        "drift": _drift(result),
        "turned_away": sorted(_turned_away(result)),
        "twin_rows": rows.tolist(),
        "twin_x": _free_twin(result).x[rows].tolist(),
        "columns": list(result.columns()),
    }
    table = np.column_stack(list(result.columns().values()))
    # A row on each line, so that a change reads well in version control.
    lines = [json.dumps([v if np.isfinite(v) else None for v in row]) for row in table.tolist()]
    fields = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in head.items()]
    fields.append('"rows": [\n' + ",\n".join(lines) + "\n]")
    with whole_file(path, [result.model.path]) as draft:
        draft.write_text("{\n" + ",\n".join(fields) + "\n}\n", encoding="utf-8")


def load_reference(path: PathLike) -> Reference:
    try:
        stored = json.loads(Path(path).read_bytes())
        if stored["format"] != _FORMAT:
            raise ValueError
        if stored["version"] > _VERSION:
            raise InputError(f"{path} was saved by a later microbayes. Upgrade to read it.")
        table = np.array(stored["rows"], dtype=float)
        reference = Reference(
            path,
            dict(stored["made_with"]),
            dict(stored["run"]),
            float(stored["tolerance"]),
            float(stored["drift"]),
            set(stored["turned_away"]),
            dict(zip(stored["columns"], table.T, strict=True)),
            np.array(stored["twin_rows"], dtype=int),
            np.array(stored["twin_x"], dtype=float),
        )
        if len(reference.columns["t"][reference.twin_rows]) != len(reference.twin_x):
            raise ValueError
        if not reference.tolerance >= 0:
            raise InputError(f"The tolerance in {path} must be 0 or more. Correct it there.")
    except OSError as error:
        raise InputError(
            f"Cannot read the reference {path}: {error.strerror}. Check the name, or save one "
            "with --save-reference (in pytest: --microbayes-save-references)."
        ) from error
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is no reference. Restore it, or save it again."
        ) from error
    return reference


def compare_reference(result: CheckResult, path: PathLike) -> ReferenceResult:
    """Say whether a check gives the stored estimates again."""
    reference = load_reference(path)
    _require_same_shape(result, reference)
    if not result.passed:
        return ReferenceResult(False, f"Not compared with {path}, since the check did not pass.")
    if result.model.is_ready_made("gps_accuracy") and _RATED not in reference.run:
        return _compare_unrated(result, path)
    ours, stored = result.columns(), reference.columns
    limits = _limits(result, reference)
    beyond = {
        name: ~(_gap(result, name, ours[name], stored[name]) <= limits[name]) for name in limits
    }
    firsts = [
        (int(mask.argmax()), k, name) for k, (name, mask) in enumerate(beyond.items()) if mask.any()
    ]
    if not firsts:
        return ReferenceResult(True, f"PASS: all {result.steps} steps match {path}.")
    step, _, name = min(firsts)
    if _parted_at_near_tie(result, reference, step):
        message = (
            f"PASS: the steps before {step} match {path}. There rounding tipped a near tie; "
            "from then on the device follows the twin, whose run is as stored."
        )
        return ReferenceResult(True, message, step, name)
    message = (
        f"FAIL: the first difference from {path} is at step {step} (line "
        f"{result.rows.lines[step]}, t = {result.rows.t[step]:.10g}), in {name}: now "
        f"{ours[name][step]:.9g}, stored {stored[name][step]:.9g}, tolerance "
        f"{limits[name][step]:.2g}. {_changes(result, reference)}{_AGAIN}"
    )
    return ReferenceResult(False, message, step, name)


def _compare_unrated(result: CheckResult, path: PathLike) -> ReferenceResult:
    """The device is checked with each fix's accuracy, and the twin, without, against the file."""
    file, rows = unrated(result.model, result.rows)
    plain = replace(result, model=file, rows=rows)
    found = compare_reference(replace(plain, estimates=_free_twin(plain)), path)
    note = "It was saved without each fix's accuracy, so the twin was compared without it too."
    return replace(found, message=f"{found.message} {note}")


def _made_with(result: CheckResult) -> dict[str, object]:
    from importlib.metadata import version  # slow to import, and most checks store nothing

    return {
        "microbayes": version("microbayes"),
        "machine": result.device.machine,
        "micropython": result.device.version,
        "engine": result.engine,
    }


def _run(result: CheckResult) -> dict[str, object]:
    rows, model = result.rows, result.model.model
    with np.errstate(over="ignore"):
        numbers = np.nan_to_num(np.column_stack([rows.dt, rows.u, rows.z]).astype("<f4"))
    return {
        "model": result.model.name,
        "filter": result.filter.kind,
        **result.filter.arguments,
        **{
            name: float(value)
            for name, value in {**model.parameters, **result.model.settings}.items()
        },
        **({_RATED: True} if result.model.is_ready_made("gps_accuracy") else {}),
        "checksum of the log": crc32(numbers.tobytes()),
        _SOURCE: crc32("".join([result.model.source, *result.model.helpers.values()]).encode()),
    }


def _drift(result: CheckResult) -> float:
    """How far rounding took the run from the twin's. A particle filter's twin is led, not free."""
    return 0.0 if result.filter.kind == "particle" else result.worst_sd


def _turned_away(result: CheckResult) -> set[int]:
    estimates = result.estimates
    rows = ~estimates.completed | (estimates.outcomes >= REJECTED).any(axis=1)
    return set(np.flatnonzero(rows).tolist())


def _free_twin(result: CheckResult) -> Estimates:
    rows, model = result.rows, result.model.model
    return twin.run(
        model, rows.z, rows.u, rows.dt, filter=result.filter, starts=rows.starts, covariance=False
    )


def _compared(result: CheckResult) -> list[str]:
    """The states that have a deviation to measure a difference by."""
    model = result.model.model
    return [model.states[k] for k in uncertain_states(model)]


def _require_same_shape(result: CheckResult, reference: Reference) -> None:
    """A later release may add a column, but a stored one may not go missing."""
    columns = reference.columns
    needed = {*result.model.model.states, *(f"{name}_sd" for name in _compared(result))}
    if not needed <= set(columns) <= set(result.columns()):
        raise InputError(
            f"{reference.path} holds {', '.join(columns)}, which {result.model.name} does not "
            f"give. Check the model that it was saved with ({reference.run.get('model')})."
        )
    if len(columns["t"]) != len(result.rows):
        raise InputError(
            f"{reference.path} holds {len(columns['t'])} rows, and this log {len(result.rows)}. "
            "Replay the log that it was saved from, or save it again."
        )


def _limits(result: CheckResult, reference: Reference) -> dict[str, np.ndarray]:
    """For each compared column, how far each row may lie from the stored one."""
    model, stored = result.model.model, reference.columns
    share = reference.tolerance + reference.drift + _drift(result)
    limits = {}
    for name in _compared(result):
        limit = share * stored[f"{name}_sd"] + _ROUNDING * np.abs(stored[name])
        limits[name] = limits[f"{name}_sd"] = limit
    # An output has no deviation of its own, so it may move as far as the states' limits take it.
    x = np.column_stack([stored[name] for name in model.states])
    for name in model.outputs.keys() & stored.keys():
        at = _output(result, name, x)
        limit = _ROUNDING * (np.abs(at) + (name in model.angles))
        for k, state in enumerate(model.states):
            moved = x + np.outer(limits.get(state, 0.0), np.arange(x.shape[1]) == k)
            limit += _gap(result, name, _output(result, name, moved), at)
        limits[name] = np.nan_to_num(limit, nan=np.inf)
    return limits


def _output(result: CheckResult, name: str, x: np.ndarray) -> np.ndarray:
    model = result.model.model

    def one(state: list[float]) -> float:
        try:
            return model.outputs[name](state, model.p)
        except (ArithmeticError, ValueError):
            return np.nan

    return np.array([one(state) for state in x.tolist()], dtype=float)


def _gap(result: CheckResult, name: str, ours: np.ndarray, stored: np.ndarray) -> np.ndarray:
    gap = np.abs(wrap(ours - stored) if name in result.model.model.angles else ours - stored)
    return np.where(np.isfinite(ours) | np.isfinite(stored), gap, 0.0)


def _parted_at_near_tie(result: CheckResult, reference: Reference, step: int) -> bool:
    """Other rounding may flip a gate or a resampling index. Nothing else may have changed."""
    flipped = _turned_away(result) ^ reference.turned_away
    may_flip = result.filter.kind == "particle" or min(flipped, default=step + 1) <= step
    if not may_flip or _made_with(result) == reference.made_with:
        return False
    x = _free_twin(result).x[reference.twin_rows]
    sd = result.estimates.sd[reference.twin_rows]
    return x.shape == reference.twin_x.shape and bool(
        (np.abs(x - reference.twin_x) <= 1e-6 * sd + 1e-9 * np.abs(x)).all()
    )


def _changes(result: CheckResult, reference: Reference) -> str:
    then, now = reference.run | reference.made_with, _run(result) | _made_with(result)
    changed = [
        f"{name} from {then.get(name, 'unset')} to {now.get(name, 'unset')}"
        for name in now | then
        if then.get(name) != now.get(name) and (name in then or name not in _ADDED_LATER)
    ]
    return f"Changed since: {'; '.join(changed)}. " if changed else ""
