"""Results in words, for the command line and for a failed test."""

import math
from typing import TYPE_CHECKING

import numpy as np

from microbayes.base import MISSING
from microbayes_host.devices.info import IN_PROCESS
from microbayes_host.files import spool
from microbayes_host.running.results import Result

if TYPE_CHECKING:
    from microbayes_host.checking.check import CheckResult


def describe_run(result: Result) -> str:
    last = {name: values[-1] for name, values in result.columns().items()}
    model = result.model.model
    states = [
        f"{name} {last[name]:.6g}"
        + (f" +- {last[name + '_sd']:.2g}" if name + "_sd" in last else "")
        for name in model.states
        if name not in getattr(model, "memory", ())
    ]
    outputs = [f"{name} {last[name]:.6g}" for name in model.outputs]
    lines = [("last row", ", ".join(states + outputs))]
    if model.has_error_state and outputs:  # its outputs are the answer, and its states many
        place = [f"{name} {last[name]:.7f}" for name in ("lat", "lon") if name in last]
        shown = [f"{name} {_in_its_unit(result, name, last[name])}" for name in model.outputs]
        lines = [("last row", ", ".join(place + shown)), ("its states", ", ".join(states))]
    if model.filter != "auto":
        lines.insert(0, ("likelihood", f"log {result.estimates.log_likelihood.sum():.3f}"))
    return _table([*_common(result), *lines, *_trust(result)])


def describe_check(result: "CheckResult") -> str:
    device = result.device
    is_here = device.platform == IN_PROCESS
    where, python = ("this computer", "Python") if is_here else ("the device", "MicroPython")
    time = f"{result.us_per_step:.1f} us (slowest {result.us_slowest} us)"
    heap = "" if result.bytes_per_step is None else f", {result.bytes_per_step:.0f} heap bytes"
    lines = [
        ("device", f"{device.name}, {python} {device.version}"),
        ("engine", f"{result.engine}, float{result.float_bits}"),
        ("proves", result.scope),
        *_common(result),
        ("a step", f"{time}{heap}, on {where}"),
        ("twin", f"worst disagreement {result.worst_sd:.2g} standard deviations"),
        *_trust(result),
    ]
    return f"{_table(lines)}\n{verdict(result)}"


def verdict(result: "CheckResult") -> str:
    difference = result.difference
    if result.passed:
        return f"PASS: the device agrees with the twin on all {result.steps} steps."
    if difference is None:
        return f"UNFINISHED: {result.steps} of {len(result.rows)} steps were checked, and agree."
    step = difference.step
    return (
        f"FAIL: the first difference is at step {step} (line {result.rows.lines[step]}, "
        f"t = {result.rows.t[step]:.10g}), in {difference.state}: device {difference.device:.9g}, "
        f"twin {difference.twin:.12g}, tolerance {difference.tolerance:.2g}. "
        f"{difference.explanation}"
    ).rstrip()


def _trust(result: Result) -> list[tuple[str, str]]:
    trust = result.trust
    return [
        ("trust", trust.headline),
        *(("because", reason) for reason in trust.distrust),
        *(("hint", hint) for hint in trust.hints),
    ]


def _common(result: Result) -> list[tuple[str, str]]:
    counts = result.counts()
    refused, skipped = counts.pop("refused"), counts.pop("skipped")
    counts |= _kinds_of_skipped(result, skipped)
    lines = [
        ("model", f"{result.model.name}, {result.filter}"),
        ("steps", f"{result.steps}" + (f", {refused} refused" if refused else "")),
        ("readings", ", ".join(f"{n} {name}" for name, n in counts.items() if n or name == "used")),
    ]
    if errors := result.rms_errors():
        figures = ", ".join(f"{name} {_in_its_unit(result, name, e)}" for name, e in errors.items())
        lines.append(("truth", f"RMS error: {figures}"))
    return lines


def _kinds_of_skipped(result: Result, skipped: int) -> dict[str, int]:
    model, empty, unused = result.model.model, 0, 0
    has_turns = [k for sensor in model.sensors if sensor.is_constraint for k in sensor.places]
    for block in spool.blocks(result.steps):
        rows = result.estimates.completed[block]
        is_there = np.isfinite(result.rows.z[block][rows, : len(model.readings)])
        is_skipped = result.estimates.outcomes[block][rows] == MISSING
        empty += int((is_skipped & ~is_there).sum())
        unused += int((is_skipped & is_there)[:, has_turns].sum())
    return {"empty cells": empty, "not needed": unused, "skipped": skipped - empty - unused}


def _in_its_unit(result: Result, name: str, value: float) -> str:
    model = result.model.model
    if name in ("tilt", "attitude") or name in model.angles:
        return f"{math.degrees(value):.3g} deg"
    unit = (
        model.units.get("x") or model.units.get("east")
        if name == "distance"
        else model.units.get(name)
    )
    return f"{value:.3g} {unit or ''}".rstrip()


def _table(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<11}{text}" for label, text in lines)
