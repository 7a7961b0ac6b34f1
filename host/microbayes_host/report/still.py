"""The still picture: the verdicts, the main estimates, any path, and the board's agreement."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from microbayes_host.checking.check import CheckResult
from microbayes_host.files.output import PathLike, plot_format, whole_file
from microbayes_host.floorplans.drawing import draw_floor
from microbayes_host.report import panels as drawn
from microbayes_host.report.findings import board_verdict, examine, trust_verdict
from microbayes_host.report.packing import Thinner
from microbayes_host.report.panels import STYLES, Panel
from microbayes_host.running.results import Result

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 4
_MOST_POINTS = 20_000
_LONGEST_TITLE = 70
_LARGEST = 1e37
_MARKS: dict[str, dict[str, Any]] = {
    "dots": {"linestyle": "", "marker": ".", "markersize": 3, "markeredgewidth": 0},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 5},
    "line": {"linewidth": 1.1},
    "dashes": {"linewidth": 1.1, "linestyle": "--"},
}


def write_plot(
    result: Result, path: PathLike, inputs: Iterable[PathLike] = (), *, caption: str = ""
) -> None:
    """Draw a result of `run` or `check`. `inputs` are the logs that it came from."""
    import matplotlib  # slow to import, and a report does without it

    ending = plot_format(path)
    # Names are text, never formulas; and a letter that the font lacks is no reason to warn.
    with (
        whole_file(path, [result.model.path, *inputs]) as draft,
        matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        _figure(result, caption).savefig(draft, format=ending, dpi=120)


def _short(text: str) -> str:
    text = "".join(filter(str.isprintable, text))
    return text if len(text) <= _LONGEST_TITLE else text[: _LONGEST_TITLE - 1] + "…"


def _figure(result: Result, caption: str) -> "Figure":
    from matplotlib.figure import Figure

    found, _ = examine(result)
    panels, path = drawn.estimate_panels(result, found)
    main = [panel for panel in panels if panel.is_main][:_MOST_PANELS]
    panels = main if len(main) > 1 else (main + [p for p in panels if not p.is_main])[:2]
    verdicts = [trust_verdict(result)]
    if isinstance(result, CheckResult):
        panels += drawn.board_panels(result)[:1]
        verdicts.insert(0, board_verdict(result))
    heights = [2.4 if panel.is_main else 1.3 for panel in panels] or [2.4]
    figure = Figure(figsize=(12 if path else 9, sum(heights) + 1), layout="constrained")
    headlines = " ".join(verdict.headline for verdict in verdicts)
    figure.suptitle(f"{_short(result.model.name)}: {headlines}", fontweight="bold")
    grid = figure.add_gridspec(len(heights), 2 if path else 1, height_ratios=heights)
    t, label = drawn.time_axis(result)
    axes = None
    for row, panel in enumerate(panels):
        axes = figure.add_subplot(grid[row, 0], sharex=axes)
        _draw_panel(axes, t, panel)
        axes.set_xlabel(label if row == len(panels) - 1 else "")
    if path:
        _draw_path(figure.add_subplot(grid[:, 1]), path)
    keys: dict[str, Artist] = {}
    for axes in figure.axes:
        axes.grid(color="#e8e8e8")
        axes.set_axisbelow(True)
        keys |= {
            text: handle for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    figure.legend(
        keys.values(), keys, title=caption, loc="outside lower center", ncols=6, frameon=False
    )
    return figure


def _draw_panel(axes: "Axes", t: np.ndarray, panel: Panel) -> None:
    thinner = Thinner(len(t), 1, _MOST_POINTS)
    t = thinner.samples(t)
    traces = [(kind, np.clip(thinner.extremes(v), -_LARGEST, _LARGEST)) for kind, v in panel.traces]
    by_kind = dict(traces)
    half_band = np.nanmedian(by_kind["high"] - by_kind["low"]) / 2 if "low" in by_kind else 0.0
    core = [
        values + side * half_band * (kind == "estimate")
        for kind, values in traces
        for side in (-1, 1)
        if kind not in ("low", "high", "rejected")
    ]
    every = np.concatenate([*core, panel.limits]) if core else np.zeros(1)
    low, high = np.nanmin(every), np.nanmax(every)
    size = high - low or abs(high) or 1.0
    # Neither a wild reading nor the wide band of a first row may flatten the rest.
    edges = low - size / 4, high + size / 4
    for kind, values in traces:
        style, kept = STYLES[kind], np.isfinite(values)
        values = np.clip(values, *edges)
        if kind == "rejected":
            low, high = min(low, values[kept].min()), max(high, values[kept].max())
        if kind == "high":
            axes.fill_between(
                t,
                by_kind["low"],
                by_kind["high"],
                alpha=0.35,
                linewidth=0,
                color=style.colour,
                label=style.label,
            )
        elif kind != "low":
            axes.plot(
                t[kept], values[kept], color=style.colour, label=style.label, **_MARKS[style.mark]
            )
    for limit in panel.limits:
        axes.axhline(limit, color=STYLES["rejected"].colour, linestyle=":", linewidth=1)
    axes.set_ylim(low - size / 16, high + size / 16)
    axes.margins(x=0.01)
    axes.set_title(_short(panel.title), loc="left", fontsize="medium")


def _draw_path(axes: "Axes", path: drawn.Path) -> None:
    if path.floor:
        draw_floor(axes, path.floor)
    clouds = [("particles", path.particles[0], path.particles[1])] * bool(path.particles.size)
    for kind, x, y in (*path.traces, *clouds):
        style, rows = STYLES[kind], np.flatnonzero(np.isfinite(x + y))
        rows = rows[:: len(rows) // _MOST_POINTS + 1]
        axes.plot(x[rows], y[rows], color=style.colour, label=style.label, **_MARKS[style.mark])
    axes.set(xlabel=_short(path.axes[0]), ylabel=_short(path.axes[1]))
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title("path", loc="left", fontsize="medium")
