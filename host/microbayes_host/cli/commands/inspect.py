"""`microbayes inspect`: shows how a log is read."""

import json
import sys
from collections.abc import Iterator

import click

from microbayes_host.cli.log_options import log_options
from microbayes_host.files.output import check_output
from microbayes_host.logs import LogOptions, write_csv
from microbayes_host.logs.inspection import ColumnDetails, Summary, inspect_log
from microbayes_host.logs.table import counted

_LISTED_RUNS = 8


@click.command("inspect")
@click.argument("log")
@click.option("--out", metavar="FILE.csv", help="Write the rows as clean CSV, in their own units.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@log_options
def command(log: str, out: str | None, as_json: bool, log_options: LogOptions) -> None:
    """Show how a log is read: its columns, clock, skipped lines and what is unclear."""
    if out:
        check_output(out, [log])
    inspection = inspect_log(log, log_options)
    summary = inspection.summary()
    if out:
        write_csv(out, inspection.columns(), [log])
    if as_json:
        click.echo(json.dumps(summary))
        return
    skipped = inspection.table.findings.skipped_in_words()
    lines = [
        *_overview(log, summary),
        "",
        *_column_table(summary["column_details"]),
        *_section("Skipped", [text.removeprefix("Skipped ") for text in skipped]),
        *_section("Notes", summary["notes"]),
        *_section("Unclear", summary["unclear"]),
        *([f"\nWrote {out}."] if out else []),
    ]
    # A log's names need not fit the terminal's encoding.
    encoding = sys.stdout.encoding or "utf-8"
    click.echo("\n".join(lines).encode(encoding, "replace").decode(encoding))


def _overview(log: str, summary: Summary) -> Iterator[str]:
    size = f"{counted(summary['rows'], 'row')}, {counted(len(summary['columns']), 'column')}"
    yield f"{log}: {size}, {counted(summary['skipped'], 'line')} skipped"
    yield f"Format: {summary['format']}; {summary['encoding']}"
    if time := summary["time"]:
        steps = ""
        if time["usual_step"] is not None:
            steps = f", usual step {time['usual_step']:.6g} s, longest {time['longest_step']:.6g} s"
        yield f"Time:   {time['source']}; {time['seconds']:.6g} s{steps}"
    if len(runs := summary["runs"]) > 1:
        more = ", ..." if len(runs) > _LISTED_RUNS else ""
        yield f"Runs:   {len(runs)}, of {', '.join(map(str, runs[:_LISTED_RUNS]))}{more} rows"


def _column_table(details: list[ColumnDetails]) -> Iterator[str]:
    rows = [("#", "Column", "Unit", "Values", "Range")]
    for number, column in enumerate(details, 1):
        extent = "" if column["kind"] == "number" else column["kind"]
        if column["least"] is not None:
            extent = f"{column['least']:.9g} to {column['most']:.9g}"
        rows.append(
            (str(number), column["name"], column["unit"] or "", str(column["values"]), extent)
        )
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _section(title: str, items: list[str]) -> list[str]:
    return ["", f"{title}:", *(f"  {item}" for item in items)] if items else []
