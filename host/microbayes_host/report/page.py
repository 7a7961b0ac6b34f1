"""The report: one HTML file with its data, its script and Plotly inside."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath

import numpy as np

from microbayes.base import REJECTED
from microbayes_host.checking.check import CheckResult
from microbayes_host.files.output import PathLike, whole_file
from microbayes_host.floorplans.drawing import as_plotly_image
from microbayes_host.report import panels as drawn
from microbayes_host.report.console import describe_check, describe_run
from microbayes_host.report.findings import Verdict, board_verdict, examine, trust_verdict
from microbayes_host.report.packing import Thinner, as_text, packed
from microbayes_host.report.panels import STYLES, Panel, Path
from microbayes_host.running.results import Result
from microbayes_host.tuning.diagnosis import Diagnosis
from microbayes_host.tuning.result import Tuning

# The page can load nothing and send nothing.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_MOST_LISTED = 100
# Four bytes each: about 43 MB of page.
_MOST_VALUES = 8_000_000
_HINT = "Drag to zoom in on every chart, and double-click to zoom out."


def write_report(
    result: Result, path: PathLike, inputs: Iterable[PathLike] = (), *, tuning: Tuning | None = None
) -> None:
    """Write the page for a result of `run` or `check`. `inputs` are the logs that it came from."""
    inputs = list(inputs)
    with whole_file(path, [result.model.path, *inputs]) as draft:
        page = _page(result, [PurePath(log).name for log in inputs], tuning)
        draft.write_text(page, encoding="utf-8", errors="replace")


def _tag(name: str, text: object, kind: str = "") -> str:
    """Every word from a log or a model enters the page through here."""
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(str(text))}</{name}>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _verdict(verdict: Verdict) -> str:
    kind = {True: "good", False: "bad", None: "open"}[verdict.good]
    details = "".join(_tag("p", detail) for detail in verdict.details)
    return f'<div class="verdict {kind}">{_tag("h2", verdict.headline)}{details}</div>'


def _figure(title: str, kinds: Iterable[str], chart: str) -> str:
    styles = [STYLES[kind] for kind in dict.fromkeys(kinds) if STYLES[kind].label]
    keys = "".join(
        f'<span class="key {style.mark}" style="--colour:{style.colour}">{style.label}</span>'
        for style in styles[::-1]
    )
    caption = f"<figcaption>{_tag('b', title)}{keys}</figcaption>"
    return f'<figure>{caption}<div class="{chart}"></div></figure>'


def _figures(panels: Iterable[Panel]) -> list[str]:
    return [
        _figure(panel.title, dict(panel.traces), "chart main" if panel.is_main else "chart")
        for panel in panels
    ]


def _tuning_section(tuning: Tuning) -> list[str]:
    rows = [(name, f"{e.value:g}", e.interval_in_words()) for name, e in tuning.estimates.items()]
    return [
        _tag("h2", "Fitted parameters"),
        _table(("Parameter", "Value", "95% interval"), rows),
        _tag("pre", f"{tuning.options}\n{tuning.python}"),
    ]


def _fit_table(diagnosis: Diagnosis) -> str:
    header = (
        "Reading",
        "Used",
        "Rejected",
        "Size of errors (1 is right)",
        "Correlation (0 is right)",
    )
    rows = [
        (fit.name, fit.count, fit.outliers, f"{fit.size:.2f}", f"{fit.correlation:+.2f}")
        for fit in diagnosis.readings
    ]
    return _table(header, rows)


def _noise_section(diagnosis: Diagnosis, fits: list[Panel]) -> list[str]:
    hint = "With the right noise, 19 dots in 20 lie between the lines, in no pattern."
    return [
        _tag("h2", "Noise model"),
        _fit_table(diagnosis),
        _tag("p", hint, "note"),
        *_figures(fits),
    ]


def _rejected_section(result: Result) -> list[str]:
    rows, names = result.rows, result.model.model.readings
    places = np.argwhere(result.estimates.outcomes >= REJECTED)
    if not len(places):
        return [_tag("p", "No reading was rejected.")]
    listed = [
        (rows.lines[row], f"{rows.t[row]:.12g}", names[k], f"{rows.z[row, k]:.9g}")
        for row, k in places[:_MOST_LISTED]
    ]
    summary = f"{len(places)} rejected reading(s)"
    summary += f": the first {_MOST_LISTED}" * (len(places) > _MOST_LISTED)
    table = _table(("Line", "Time (s)", "Reading", "Value"), listed)
    return [f"<details>{_tag('summary', summary)}{table}</details>"]


def _facts_section(result: Result, tuning: Tuning | None) -> list[str]:
    model = result.model.model
    facts = describe_check(result) if isinstance(result, CheckResult) else describe_run(result)
    settings = model.parameters | ({"gate": model.gate} if model.gate else {})
    notes = dict.fromkeys(result.notes + (tuning.notes if tuning else ()))
    return [
        _tag("h2", "This run"),
        _tag("pre", facts),
        _tag("p", ", ".join(f"{name}={value:g}" for name, value in settings.items())),
        *(_tag("p", note, "note") for note in notes),
    ]


def _data(result: Result, panels: list[Panel], path: Path | None) -> tuple[dict[str, object], int]:
    """What the script draws, and how many rows each pair of points stands for."""
    series = [values for panel in panels for _, values in panel.traces]
    series += [values for _, *pair in (path.traces if path else ()) for values in pair]
    # The times take the room of two series, and one that is mostly empty takes less than one.
    room = 2 + sum(min(2 * np.isfinite(values).mean(), 1) for values in series)
    thinner = Thinner(result.steps, room, _MOST_VALUES)
    t, label = drawn.time_axis(result)
    data: dict[str, object] = {
        "t": as_text(thinner.samples(t).astype("<f8")),
        "label": label,
        "styles": {kind: style._asdict() for kind, style in STYLES.items()},
        "panels": [
            {
                "limits": panel.limits,
                "traces": [
                    {"kind": kind, **packed(thinner.extremes(v))} for kind, v in panel.traces
                ],
            }
            for panel in panels
        ],
        "path": [
            {"kind": kind, "x": packed(thinner.samples(x)), "y": packed(thinner.samples(y))}
            for kind, x, y in (path.traces if path else ())
        ],
        "particles": np.nan_to_num(path.particles).round(4).tolist() if path else [[], []],
        "floor": [as_plotly_image(path.floor)] if path and path.floor else [],
    }
    return data, thinner.group


def _page(result: Result, logs: list[str], tuning: Tuning | None) -> str:
    from plotly.offline import get_plotlyjs  # slow to import, and a still does without it

    found, diagnosis = examine(result)
    estimates, path = drawn.estimate_panels(result, found)
    fits = drawn.fit_panels(result, found)
    board = drawn.board_panels(result) if isinstance(result, CheckResult) else []
    main = [panel for panel in estimates if panel.is_main]
    others = [panel for panel in estimates if not panel.is_main]
    data, group = _data(result, main + others + fits + board, path)
    title = result.model.name + f" on {', '.join(logs)}" * bool(logs)
    verdicts = board_verdict(result), trust_verdict(result)
    thinned = f" This log is long: of every {group} rows, the least and greatest are kept."
    body = [
        _tag("h1", title),
        f'<div class="verdicts">{"".join(map(_verdict, verdicts))}</div>',
        *(_tuning_section(tuning) if tuning else ()),
        _tag("h2", "Estimates"),
        _tag("p", _HINT + thinned * (group > 1), "note"),
        "<noscript>The charts need JavaScript.</noscript>",
        *([_path_figure(path)] if path else ()),
        *_figures(main + others),
        *(_noise_section(diagnosis, fits) if diagnosis.readings else ()),
        *_rejected_section(result),
        *([_tag("h2", "Board"), *_figures(board)] if board else ()),
        *_facts_section(result, tuning),
    ]
    style, script = (
        (files(__package__) / name).read_text(encoding="utf-8") for name in ("page.css", "page.js")
    )
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{style}</style></head><body>",
        *body,
        f'<script type="application/json" id="data">{json.dumps(data)}</script>',
        f"<script>{get_plotlyjs()}</script><script>{script}</script></body></html>\n",
    ]
    return "\n".join(lines)


def _path_figure(path: Path) -> str:
    title = f"path: {path.axes[0]} across, {path.axes[1]} up"
    return _figure(
        title,
        [kind for kind, *_ in path.traces] + ["particles"] * bool(path.particles.size),
        "path",
    )
