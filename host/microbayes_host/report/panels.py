"""What the page and the still both draw: panels of traces, with a value for each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microbayes.base import REJECTED
from microbayes.floor import Floor
from microbayes_host.checking.check import CheckResult
from microbayes_host.report.readings import Sighting, sightings
from microbayes_host.running.results import PLANES, Result
from microbayes_host.tuning.innovations import Innovations

# The band's half-width in standard deviations.
BAND = 2
# Times beyond this are a date in seconds, which makes a poor axis.
_EPOCH = 1e8


class Style(NamedTuple):
    label: str
    colour: str
    mark: str  # dots, crosses, line, dashes or band


# In the order of drawing. The colours stay apart for colour-blind readers.
STYLES = {
    "low": Style("", "#56b4e9", "band"),
    "high": Style(f"±{BAND} standard deviations", "#56b4e9", "band"),
    "reading": Style("reading", "#8c8c8c", "dots"),
    "value": Style("", "#0072b2", "dots"),
    "particles": Style("particles, at a few moments", "#009e73", "dots"),
    "truth": Style("truth", "#e69f00", "dashes"),
    "prediction": Style("prediction", "#0072b2", "line"),
    "estimate": Style("estimate", "#0072b2", "line"),
    "rejected": Style("rejected", "#d55e00", "crosses"),
}


@dataclass(frozen=True)
class Panel:
    title: str
    traces: list[tuple[str, np.ndarray]]  # a key of STYLES, and values with NaN for none
    limits: tuple[float, ...] = ()  # level lines
    is_main: bool = False

    def __post_init__(self) -> None:
        kept = [(kind, values) for kind, values in self.traces if np.isfinite(values).any()]
        self.traces[:] = sorted(kept, key=lambda trace: list(STYLES).index(trace[0]))


@dataclass(frozen=True)
class Path:
    axes: tuple[str, str]
    traces: Sequence[tuple[str, np.ndarray, np.ndarray]]
    particles: np.ndarray  # a row for each axis
    floor: Floor | None


def time_axis(result: Result) -> tuple[np.ndarray, str]:
    """Times that never run backwards, and their label."""
    rows = result.rows
    t, dt, starts = rows.t[: result.steps], rows.dt[: result.steps], rows.starts[: result.steps]
    if starts[1:].any():
        gap = float(np.median(dt[dt > 0])) if dt.any() else 1.0
        return np.cumsum(np.where(starts, gap, dt)) - gap, "time (s), with the runs end to end"
    return (t - t[0], "time (s) from the first row") if t[0] > _EPOCH else (t, "time (s)")


def _scale(result: Result, name: str) -> tuple[str, float]:
    """A title, and the factor that brings values to the unit in it."""
    model = result.model.model
    if name in model.angles:
        return f"{name} (deg)", float(np.degrees(1))
    return f"{name} ({model.units[name]})" if name in model.units else name, 1.0


def _dots(values: np.ndarray, rejected: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [
        ("reading", np.where(rejected, np.nan, values)),
        ("rejected", np.where(rejected, values, np.nan)),
    ]


def estimate_panels(result: Result, found: Innovations) -> tuple[list[Panel], Path | None]:
    """A panel for each output and state, and for each reading that none of them shows."""
    model, columns, seen = result.model.model, result.columns(), sightings(result)
    truth = result.rows.truth
    telling = [name for name in (*model.outputs, *model.states) if name in seen or name in truth]
    main = [name for name in telling if name in model.outputs] or telling or [model.states[0]]
    panels = {}
    states = [name for name in model.states if name not in getattr(model, "memory", ())]
    for name in dict.fromkeys([*main, *model.outputs, *states]):
        estimate = columns[name]
        traces = [("estimate", estimate)]
        if name in model.states and f"{name}_sd" in columns:
            width = BAND * columns[f"{name}_sd"]
            traces += [("low", estimate - width), ("high", estimate + width)]
        if name in truth:
            traces.append(("truth", truth[name][: result.steps]))
        for sighting in seen.get(name, ()):
            traces += _dots(sighting.values, sighting.rejected)
        panels[name] = _panel(result, name, traces, name in main)
    others = _reading_panels(result, found, [one for each in seen.values() for one in each])
    return [panel for panel in (*panels.values(), *others) if panel.traces], _path(result, panels)


def _panel(result: Result, name: str, traces: list[tuple[str, np.ndarray]], main: bool) -> Panel:
    title, factor = _scale(result, name)
    return Panel(title, [(kind, values * factor) for kind, values in traces], is_main=main)


def _reading_panels(result: Result, found: Innovations, shown: list[Sighting]) -> list[Panel]:
    model, panels = result.model.model, []
    for sensor in model.sensors:
        for k, name in enumerate(sensor.readings, sensor.first):
            if not any(k in sighting.readings for sighting in shown):
                z = result.rows.z[: result.steps, k]
                traces = _dots(z, result.estimates.outcomes[:, k] >= REJECTED)
                # Readings of several beacons in turn make no curve.
                if not (sensor.known or sensor.is_constraint):
                    predicted = np.where(found.weighed[:, k], z - found.values[:, k], np.nan)
                    traces.append(("prediction", predicted))
                panels.append(_panel(result, name, traces, main=not shown))
    return panels


def _path(result: Result, panels: dict[str, Panel]) -> Path | None:
    for first, second in PLANES:
        if first in panels and second in panels:
            across, up = dict(panels[first].traces), dict(panels[second].traces)
            if "reading" in across and "reading" in up:
                for own in (across, up):
                    own["reading"] = np.fmax(own["reading"], own.get("rejected", np.nan))
            kinds = [
                kind for kind in ("reading", "truth", "estimate") if kind in across.keys() & up
            ]
            traces = [(kind, across[kind], up[kind]) for kind in kinds]
            model, titles = result.model.model, (panels[first].title, panels[second].title)
            axes = [model.states.index(name) for name in (first, second) if name in model.states]
            clouds = [cloud[axes] for cloud in result.clouds if len(axes) == 2]
            particles, floor = np.hstack([np.zeros((2, 0)), *clouds]), getattr(model, "floor", None)
            return Path(titles, traces, particles, floor) if traces else None
    return None


def fit_panels(result: Result, found: Innovations) -> list[Panel]:
    with np.errstate(all="ignore"):
        scores = np.where(found.weighed, found.values / np.sqrt(found.variances), np.nan)
    panels = [
        Panel(f"{name} minus its prediction (standard deviations)", [("value", own)], (-BAND, BAND))
        for name, own in zip(result.model.model.readings, scores.T, strict=True)
    ]
    return [panel for panel in panels if panel.traces]


def board_panels(result: CheckResult) -> list[Panel]:
    """What is not finite is drawn as large."""
    used, apart = (
        np.nan_to_num(values, nan=1e6, posinf=1e6)
        for values in (result.tolerance_used, result.disagreement)
    )
    return [
        Panel("board minus twin in each step (share of the tolerance)", [("value", used)], (1,)),
        Panel("board minus twin over the run (standard deviations)", [("value", apart)]),
        Panel("time of a step (µs)", [("value", result.microseconds.astype(float))]),
    ]
