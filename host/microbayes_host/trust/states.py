"""What the estimates themselves show: NaN, float32's limits, and errors against a truth."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from microbayes.health import observed_states
from microbayes.model import Model
from microbayes.precise import is_summed
from microbayes_host.trust.evidence import Evidence, Finding, calibration_advice, window_medians
from microbayes_host.twin.base import wrap
from microbayes_host.twin.manifold import rotation_errors, uncertain_states
from microbayes_host.twin.shapes import Vector

# A truth has errors of its own, so only a gross miss for a good part of the log counts.
_DEVIATIONS_OFF, _SHARE_OFF, _WINDOW = 10.0, 0.25, 50
_FOR_OVERCONFIDENCE = (
    "Give it more process noise, `bounds` in place of a clamp, or a state for the sensor's bias."
)


def float32_step(values: Vector) -> Vector:
    return np.spacing(np.minimum(np.abs(values), 3e38).astype(np.float32)).astype(float)


def not_numbers(evidence: Evidence) -> Iterator[Finding]:
    model, estimates = evidence.model, evidence.estimates
    for name, x, sd in zip(model.states, estimates.x.T, estimates.sd.T, strict=True):
        if len(rows := np.flatnonzero(~np.isfinite(x) | np.isnan(sd))):
            yield Finding(
                f"{name} is NaN or infinite on {evidence.place(rows)}. Look for an overflow in "
                "the model, and give the state `bounds`."
            )
    for name, values in zip(model.outputs, estimates.outputs.T, strict=True):
        if len(rows := np.flatnonzero(~np.isfinite(values))):
            yield Finding(
                f"The output {name} is NaN on {len(rows)} row(s), {evidence.place(rows)}. Keep its "
                "function's arguments in their domain, with `bounds` or min and max.",
                is_grave=len(rows) > 0.01 * len(values),
            )


def beyond_float32(evidence: Evidence) -> Iterator[Finding]:
    model, twin = evidence.model, evidence.twin
    for k in uncertain_states(model):
        name, x, sd = model.states[k], np.nan_to_num(twin.x[:, k]), twin.sd[:, k]
        if model.has_error_state or model.filter == "auto":
            sd = np.where(sd < 1e-15, np.inf, sd)  # a rule fixed it, or no noise has shown yet
        is_carried = name in model.precise and _is_summed(evidence, k)
        if is_carried and not _is_read_coarsely(evidence, k):
            continue
        step = float32_step(x)
        # A state that was exact from the outset is a constant.
        too_fine = np.flatnonzero((sd < step) & (sd.max() > 1e-15))
        is_outrun = len(too_fine) >= max(0.05 * len(x), 10)
        if is_outrun and evidence.filter.has_cloud and np.median((sd / step)[too_fine]) < 0.01:
            yield Finding(
                f"The filter is overconfident: its particles all have one {name}, on "
                f"{evidence.place(too_fine)}. Give that state some process noise, or pass "
                "--roughening 0.2."
            )
        elif not is_carried and (frozen := _frozen(evidence, name, x, sd, step)):
            yield frozen
        elif is_outrun:
            last = too_fine[-1]
            yield Finding(
                f"{name} has outrun float32 on {evidence.place(too_fine)}: at {x[last]:.6g} its "
                f"steps are {step[last]:.2g}, and its deviation is {sd[last]:.2g}. "
                + cure_for_coarseness(model, name)
            )


def cure_for_coarseness(model: Model, state: str) -> str:
    if model.filter == "auto":
        return "Subtract a large offset from the readings."
    if state in model.precise:
        return "Subtract a large offset from it and its readings: `precise` keeps only its sums."
    return "Subtract a large offset from it, give it more process noise, or name it in `precise`."


def _is_read_coarsely(evidence: Evidence, k: int) -> bool:
    """Whether float32 would round away the usual change in a reading of that state."""
    for observed, z in zip(observed_states(evidence.model), evidence.rows.z.T, strict=False):
        changes = np.abs(np.diff(z := z[np.isfinite(z)]))
        if k in observed and changes.any():
            is_lost = changes[changes > 0] < float32_step(z[1:])[changes > 0]
            if is_lost.mean() > 0.5:
                return True
    return False


def _is_summed(evidence: Evidence, k: int) -> bool:
    """At any of a few rows, since a clamp may hide the sum at some."""
    model, rows = evidence.model, evidence.rows
    for row in np.linspace(0, len(evidence.twin.x) - 1, 9).astype(int):
        u = rows.u[row].tolist() + np.nan_to_num(rows.z[row, model.feedback_at]).tolist()
        x, dt = evidence.twin.x[row].tolist(), float(rows.dt[row])
        with suppress(ArithmeticError, ValueError):
            if dt and is_summed(model, k, x, u, dt):
                return True
    return False


def _frozen(evidence: Evidence, name: str, x: Vector, sd: Vector, step: Vector) -> Finding | None:
    """Changes of a few steps of float32 or less, whose rounding always errs the same way."""
    changes = np.diff(x) / step[1:]
    rows = np.flatnonzero((changes != 0) & (np.abs(changes) < 8))
    if not len(rows):
        return None
    errors = np.round(changes[rows]) - changes[rows]
    lost = abs(float(errors @ step[1:][rows]))
    # Against what errors of the same sizes would add up to by chance.
    is_steady = abs(errors.sum()) > max(8 * np.linalg.norm(errors), 16)
    if not (is_steady and lost > min(0.02 * np.ptp(x), sd[rows[-1] + 1])):
        return None
    cure = f'Give the model precise=("{name}",).'
    if name in evidence.model.precise:
        cure = "`precise` needs its motion as a sum: write x - x * leak, not x * (1 - leak)."
    return Finding(
        f"float32 freezes {name} on {evidence.place(rows + 1)}: its changes are too small for its "
        f"size, and rounding them loses {lost:.2g}. {cure}"
    )


def against_truth(evidence: Evidence) -> Iterator[Finding]:
    model, estimates = evidence.model, evidence.estimates
    ours = dict(zip(model.states, estimates.x.T, strict=True))
    truth = {
        n: values[: len(estimates.x)] for n, values in evidence.rows.truth.items() if n in ours
    }
    all_errors = {name: ours[name] - values for name, values in truth.items()}
    for names, turns in rotation_errors(model, ours, truth).items():
        all_errors |= zip(names[1:], turns.T, strict=True)
    for k in uncertain_states(model):
        name, x, sd = model.states[k], estimates.x[:, k], estimates.sd[:, k]
        if len(rows := np.flatnonzero(np.isfinite(all_errors.get(name, [])))) < 10:
            continue
        errors = all_errors[name][rows]
        errors = np.abs(wrap(errors) if name in model.angles else errors)
        off = window_medians(errors / (sd[rows] + 4 * float32_step(x[rows])), _WINDOW)
        if np.mean(is_off := off > _DEVIATIONS_OFF) > _SHARE_OFF:
            yield Finding(
                f"The filter is overconfident: {name} is {np.median(off[is_off]):.2g} deviations "
                f"from true_{name}, on {evidence.place(rows[is_off])}. "
                + (calibration_advice(model) or _FOR_OVERCONFIDENCE)
            )
