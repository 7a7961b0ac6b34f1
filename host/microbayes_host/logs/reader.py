"""The one reader behind every command: any supported log in, a table out."""

import re
from dataclasses import replace
from functools import partial

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.logs import gpx, json_lines, leftovers, nmea, teleplot
from microbayes_host.logs.delimited import read_delimited
from microbayes_host.logs.labelled import read_labelled, score_labelled
from microbayes_host.logs.layout import find_layout
from microbayes_host.logs.lines import Lines, is_nmea
from microbayes_host.logs.names import is_spelling_of, printable
from microbayes_host.logs.options import DEFAULT_OPTIONS, LogOptions
from microbayes_host.logs.table import CUT_OFF, OTHER_TEXT, Findings, Kind, Table, counted
from microbayes_host.logs.text import LEGACY, check_line_lengths, read_text
from microbayes_host.logs.tidying import tidied

_READERS = {
    "nmea": nmea.read_nmea,
    "json": json_lines.read_json_lines,
    "labelled": read_labelled,
    "teleplot": teleplot.read_teleplot,
}
_NOT_UNDERSTOOD = (OTHER_TEXT, CUT_OFF, "too many cells", "broken JSON")
_LONGEST_TITLE = 100  # lines
_STATED_RATE = re.compile(
    r"^\W{0,3}(?:fs|odr|sampl\w+[ _]?(?:rate|freq\w*)|rate)(?: ?\(hz\))?\W{1,4}"
    r"(\d{1,9}(?:[.,]\d+)?)(?: ?hz)?\W*$",
    re.IGNORECASE | re.MULTILINE,
)


def read_table(
    path: PathLike, options: LogOptions = DEFAULT_OPTIONS, wants_fixes: bool = False
) -> Table:
    """With `wants_fixes`, NMEA counts before other lines that have no latitude."""
    try:
        text, encoding = read_text(path, options.encoding)
        table = _parse_all(text, options)
        has_fixes = any(is_spelling_of("lat", column.name) for column in table.columns)
        if (
            wants_fixes
            and not (has_fixes or options.log_format or "lat" in options.mapping)
            and is_nmea(text)
        ):
            table = _parse(text, replace(options, log_format="nmea"))
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    except MemoryError:
        raise InputError(f"Cannot read {path}: it does not fit in memory. Split it.") from None
    table.source, table.encoding = str(path), encoding
    if stated := _STATED_RATE.search(text, 0, 2000):
        table.stated_rate = float(stated[1].replace(",", "."))
    is_guessed = encoding == LEGACY and not options.encoding
    if is_guessed and not all(column.title.isascii() for column in table.columns):
        table.findings.notes.append(
            "The log is not UTF-8, and was read as Windows-1252. "
            "If its names look wrong, pass --encoding (such as cp1251 or gbk)."
        )
    return table


def _parse_all(text: str, options: LogOptions) -> Table:
    """The table, with what can be done for the lines that it leaves out."""
    table = _parse(text, options)
    if table.layout in ("NMEA", "GPX") or not leftovers.has_leftovers(table):
        return table
    lines, parse = text.split("\n"), partial(_parse, options=replace(options, skip_lines=0))
    if not options.skip_lines and (joined := leftovers.joined_by_headers(table, lines, parse)):
        table = joined
    leftovers.name_other_layouts(table, lines, partial(_parse, options=DEFAULT_OPTIONS))
    return table


def _parse(text: str, options: LogOptions) -> Table:
    findings = Findings()
    if gpx.is_xml(text) and not options.log_format:
        table = gpx.read_gpx(text, options, findings)
    elif json_lines.is_document(text) and not options.skip_lines:
        table = json_lines.read_document(text, options, findings)
    else:
        check_line_lengths(text)
        lines = Lines(tidied(text, findings), options.skip_lines)
        findings.skip("--skip-lines", lines.skipped)
        table = _parse_lines(lines, options, findings)
        _question_skipped(table, lines, options)
    if not len(table) or all(column.kind is Kind.TEXT for column in table.columns):
        why = " ".join(findings.skipped_in_words())
        if table.layout == "NMEA":
            raise InputError(f"it has no valid fix. {why} Record again under open sky.")
        raise InputError(f"it has no rows of numbers. {why} Check it, or pass --separator.")
    return table


def _question_skipped(table: Table, lines: Lines, options: LogOptions) -> None:
    """Where nine in ten lines with numbers were not understood, the rest is hardly the log."""
    by_reason = table.findings.skipped
    lost = {number for reason in _NOT_UNDERSTOOD for number in by_reason.get(reason, ())}
    if len(above := by_reason.get("above the table", ())) > _LONGEST_TITLE:
        lost.update(above)
    least = 9 * len(table)
    if not 0 < least <= len(lost):
        return
    # A message that repeats, such as "Error 5", counts once.
    unlike = {text: n for n, text, _ in lines if n in lost and re.search(r"\d", text)}
    if len(unlike) >= least:
        text, number = list(unlike.items())[len(unlike) // 2]
        found = (
            f"Only {counted(len(table), 'row')} could be read ({table.layout}), and {len(lost)} "
            f'lines were not understood, such as line {number}: "{printable(text[:60])}".'
        )
        if options.log_format:
            table.findings.notes.append(found)
        else:
            table.findings.doubts.append(
                f"{found} Pass --separator or --skip-lines, or choose the lines with --log-format, "
                "which also accepts so few rows."
            )


def _may_be_separated(lines: Lines, options: LogOptions) -> bool:
    is_json = json_lines.count_objects(lines) * 2 > len(lines.sample)
    return options.log_format == "separated" or not (options.log_format or is_json)


def _parse_lines(lines: Lines, options: LogOptions, findings: Findings) -> Table:
    if not lines.sample:
        after = " after --skip-lines" if lines.skipped else ""
        raise InputError(f"it is empty{after}. Record or export it again.")
    layout = find_layout(lines, options) if _may_be_separated(lines, options) else None
    scores = {
        "nmea": nmea.count_sentences(lines) * 2.5,
        "json": json_lines.count_objects(lines) * 2.5,
        "teleplot": teleplot.score_teleplot(lines),
        "separated": layout.score if layout else 0,
    }
    if not (
        options.log_format or (options.separator and layout) or scores["json"] > len(lines.sample)
    ):
        scores["labelled"] = score_labelled(lines, options)
    chosen = options.log_format or max(scores, key=scores.__getitem__)
    if not (options.log_format or scores[chosen]) or (chosen == "separated" and not layout):
        raise InputError(
            f'it has no rows of numbers. It begins "{printable(lines.sample[0][:60])}". '
            "Give a text log with readings in it, or pass --separator or --encoding."
        )
    if not options.log_format and scores["nmea"] and scores["separated"] > 3:
        other = "separated" if chosen == "nmea" else "nmea"
        findings.notes.append(
            f"The log mixes NMEA with other rows. Pass --log-format {other} for those left out."
        )
    if layout and chosen == "separated":
        return read_delimited(lines, layout, options, findings)
    if options.log_format == "labelled" and scores["teleplot"]:
        chosen = "teleplot"
    return _READERS[chosen](lines, options, findings)
