"""`microbayes tune`: from a model and a log to fitted parameters."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from microbayes.base import REJECTED
from microbayes.linear import LinearModel
from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions
from microbayes_host.logs.rows import Logs, Rows
from microbayes_host.models import matrices
from microbayes_host.models.loading import ModelFile, ModelLike, load_model, model_errors
from microbayes_host.running.loading import with_rows
from microbayes_host.tuning.diagnosis import diagnose
from microbayes_host.tuning.innovations import GATE, REFUSED, Innovations, Runner, table_of
from microbayes_host.tuning.intervals import intervals
from microbayes_host.tuning.likelihood import Likelihood
from microbayes_host.tuning.parameters import MOST_RAISED, REACH, Axis, Probe, is_all_constraints
from microbayes_host.tuning.result import Estimate, Tuning
from microbayes_host.tuning.search import most_likely

# Outliers are judged at the model's own gate, brought within these standard deviations.
_NARROWEST_GATE, _WIDEST_GATE = 4.0, 8.0
# Rough seconds that a fit, and a run of its first scans, may take before rows are left out.
_FIT_TIME, _SCOUTING_TIME = 90.0, 0.003
_FEWEST_ROWS = 500
_DIGITS = 5
# A vague start's spread, in typical readings.
_VAGUE = 100.0
_FIRST_ROWS = 200


def tune(
    model: ModelLike,
    logs: Logs,
    *,
    fit: Sequence[str] = (),
    settings: Mapping[str, float] | None = None,
    rows: int | None = None,
    log_options: LogOptions | None = None,
    progress: Callable[[int], object] | None = None,
) -> Tuning:
    """Fit the parameters named in `fit`, or else every noise parameter that `settings` leaves free.

    `rows` limits the fit to the log's first rows. `progress` is told how many runs are done.
    """
    original, given = load_model(model), dict(settings or {})
    if original.model.filter == "particle":
        raise InputError(
            f"tune fits a Kalman filter, and {original.name} needs particles. Change a parameter "
            "with `microbayes run --set NAME=VALUE`, and compare the log-likelihoods."
        )
    if original.model.filter == "auto":
        raise InputError("auto learns as it runs, and has nothing to fit. Use `microbayes run`.")
    file = matrices.apply_settings(original, given)
    file, log = with_rows(file, logs, log_options)
    runs, tell = itertools.count(1), progress or (lambda _: None)
    with model_errors(f"The model {file.name} failed"):
        named, notes = [fit] if isinstance(fit, str) else fit, list(log.notes)
        file, axes = _axes(file, log, named or _free_noises(file, log, given, notes))
        runner = Runner(_without_own_recovery(file))
        gate = min(max(file.model.gate or 0, _NARROWEST_GATE), _WIDEST_GATE)
        table = table_of(log, gate)[: _rows_to_fit(runner, len(axes), len(log), rows, notes)]
        cost = Likelihood(runner, axes, table, lambda: tell(next(runs)))
        _check_readings(file, log, cost)
        scouting = max(int(_SCOUTING_TIME / runner.row_cost), _FEWEST_ROWS // 2)
        if _starts_astray(cost, vague := _vague_start(file, log)):
            cost = cost.starting_from(vague)
            notes.append(
                "The log starts far from the model's guess, so the fit ignores that guess."
            )
        point, inliers = most_likely(cost, scouting)
        point, ends = intervals(inliers, point)
        found, log_likelihood = cost.innovations(point), -inliers(point)
    estimates = {a.name: _estimate(a, point[k], ends[k]) for k, a in enumerate(axes)}
    fitted = {name: estimate.value for name, estimate in estimates.items()}
    outliers = int((found.outcomes >= REJECTED).sum())
    # More than chance puts beyond the narrowest gate.
    if outliers > 3e-4 * found.weighed.sum() and not file.model.gate and "gate" not in given:
        given["gate"] = gate
        notes.append(f"The log has outliers and the model has no gate, so gate={gate:g} is added.")
    if is_all_constraints(file.model):
        notes.append(
            f"{file.name} has only constraints, which can show that a noise is set too low, "
            f"but not too high. So each is kept, or raised up to {MOST_RAISED:g} times."
        )
    notes += _remarks(axes, point, found)
    # The verdict is on the filter as it will run, with its own gate.
    table[:, GATE] = given.get("gate", file.model.gate) or 0
    diagnosis = diagnose(file.model, runner.run(table, fitted))
    facts = len(table), outliers, log_likelihood
    return Tuning(original, estimates, given | fitted, *facts, diagnosis, tuple(notes))


def _without_own_recovery(file: ModelFile) -> ModelFile:
    """A `misfit` is made for sound parameters, and the search tries all sorts."""
    model = file.model.using()
    model._place(model.sensors)  # as copies
    for sensor in model.sensors:
        sensor.misfit, sensor.restart, sensor.judges_itself = None, None, False
    model._judges_itself = False
    return replace(file, model=model)


def _vague_start(file: ModelFile, log: Rows) -> dict[str, float]:
    """Spreads so wide that a start far from the model's guess is not blamed on the noise.

    Only a linear model bears them. What a reading starts, or the user has set, stays as it is.
    """
    model = file.model
    readings = np.abs(log.z[:, : len(model.readings)])
    if not isinstance(model, LinearModel) or not np.isfinite(readings).any():
        return {}
    steps = log.dt[log.dt > 0]
    period = min(float(np.median(steps)), 1.0) if len(steps) else 1.0
    spread = _VAGUE * float(np.percentile(readings[np.isfinite(readings)], 90))
    held = {*model.sensors[0].start, *(name.removesuffix("_sd") for name in file.settings)}
    return {f"{name}_sd": spread / period for name in model.states if name not in held}


def _starts_astray(cost: Likelihood, vague: Mapping[str, float]) -> bool:
    """Whether the model's own start is at odds with the noise that the first rows show."""
    if not vague:
        return False
    point, inliers = most_likely(cost.starting_from(vague).head(_FIRST_ROWS), _FIRST_ROWS)

    def squares(likelihood: Likelihood) -> float:
        found = likelihood.innovations(point)
        return float((found.values[found.weighed] ** 2 / found.variances[found.weighed]).sum())

    return squares(inliers.starting_from({})) - squares(inliers) > 9 + 2 * len(vague)


def _remarks(axes: list[Axis], point: np.ndarray, found: Innovations) -> list[str]:
    remarks = [
        f"{axis.name} is as small as the steps between the logged values allow."
        for axis, place in zip(axes, point, strict=True)
        if axis.highest == REACH > -axis.lowest and place < axis.lowest + 0.05
    ]
    if refused := int((found.outcomes[:, 0] == REFUSED).sum()):
        remarks.append(f"{refused} step(s) were refused. `microbayes run` tells why.")
    return remarks


def _free_noises(
    file: ModelFile, log: Rows, given: Mapping[str, float], notes: list[str]
) -> list[str]:
    """What to fit when the user names nothing."""
    probe = Probe(file.model, log)
    noises = [name for name in file.model.parameters if probe.is_noise(name)]
    bounds = [name for name in noises if probe.is_bound(name)]
    notes += [
        f"{name} is left as it is. Its readings also drive the motion, so fitting it would make "
        "the filter follow them too closely."
        for name in bounds
        if name not in given
    ]
    noises = [name for name in noises if name not in bounds]
    if not noises:
        noises = list(matrices.matrix_settings(file.model))
        notes += [
            f"{letter} is left as it is: it is zero, or a function that uses no noise parameter."
            for letter in "QR"
            if not any(name.startswith(letter) for name in (*noises, *given))
        ]
    if not noises:
        raise InputError(
            f"{file.name} has no noise to fit: its Q and R are functions that use no parameter. "
            'Give the model parameters={"q": 1.0, "r": 1.0}, and use p.q and p.r in them.'
        )
    if given.keys() >= set(noises):
        raise InputError(
            f"Every noise parameter ({', '.join(noises)}) is held by --set. Leave one out, or "
            "name it with --fit NAME to use its value as a start."
        )
    return [name for name in noises if name not in given]


def _axes(file: ModelFile, log: Rows, names: Sequence[str]) -> tuple[ModelFile, list[Axis]]:
    """The model to fit, and an axis for each name."""
    entries = matrices.matrix_settings(file.model)
    for name in names:
        if name not in file.model.parameters and name not in entries:
            choices = ", ".join([*file.model.parameters, *entries]) or "none"
            raise InputError(f'{file.name} has no parameter "{name}" to fit. It has: {choices}.')
    if entries.keys() & names:
        file = matrices.with_matrix_parameters(file)
    probe = Probe(file.model, log)
    return file, [probe.axis(name) for name in dict.fromkeys(names)]


def _rows_to_fit(runner: Runner, axes: int, total: int, asked: int | None, notes: list[str]) -> int:
    if asked is not None:
        if asked < 1:
            raise InputError(f"--rows is {asked}. Give 1 or more.")
        return asked
    affordable = max(_FIT_TIME / (40 * axes * axes * runner.row_cost), _FEWEST_ROWS)
    rows = int(float(f"{affordable:.1g}"))
    if rows < total:
        remedy = {
            "Python": " The `native` extra (llvmlite) makes fitting many times faster.",
            "twin": " A model that `microbayes build` can compile is fitted many times faster.",
        }.get(runner.way, "")
        notes.append(
            f"To save time, only the first {rows} of {total} rows are fitted. "
            f"Pass --rows {total} for all.{remedy}"
        )
    return rows


def _check_readings(file: ModelFile, log: Rows, cost: Likelihood) -> None:
    readings = log.z[: len(cost.table), : len(file.model.readings)]
    columns = [column[np.isfinite(column)] for column in readings.T]
    count, needed = sum(map(len, columns)), len(cost.axes) + len(file.model.states) + 1
    if not count:
        raise InputError(
            f"The log has no readings of {', '.join(file.model.readings)}. Check that the sensor "
            "answers, and see how the log is read with `microbayes inspect`."
        )
    if count < needed:
        raise InputError(
            f"The log has {count} reading(s), and this fit needs at least {needed}. "
            "Record a longer log: a few hundred readings give a useful fit."
        )
    if not any(len(column) and column.min() < column.max() for column in columns):
        raise InputError(
            "The readings never change, so they show no noise to fit. Check the column with "
            "`microbayes inspect`, or log more digits."
        )
    outcomes = cost.innovations(cost.bounded(np.zeros(len(cost.axes)))).outcomes
    if (outcomes[~log.starts[: len(outcomes)]] == REFUSED).all():
        raise InputError("The filter refused every step. `microbayes run` tells why.")


def _estimate(axis: Axis, place: float, ends: np.ndarray) -> Estimate:
    def rounded(place: float) -> float | None:
        return float(f"{axis.value(place):.{_DIGITS}g}") if math.isfinite(place) else None

    rising = (axis.power > 0) == (axis.default >= 0)
    low, high = map(rounded, ends if rising else ends[::-1])
    is_unseen = low is None and high is None and not place
    return Estimate(axis.default if is_unseen else rounded(place) or 0.0, low, high)
