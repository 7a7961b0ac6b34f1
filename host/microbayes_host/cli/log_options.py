"""The options that every command which reads a log shares."""

import functools
from dataclasses import fields
from typing import Any

import click

from microbayes_host.cli.options import Command
from microbayes_host.logs.options import (
    DATE_ORDERS,
    DECIMAL_CHOICES,
    FORMATS,
    LATE_CHOICES,
    LogOptions,
)


def _pairs(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _equals, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise click.BadParameter(f'"{text}" is not of the form {option.metavar}.')
        if pairs.setdefault(name, value) != value:
            raise click.BadParameter(f'"{name}" is given twice. Keep one.')
    return pairs


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("Write one number, or LEFT,RIGHT.") from None


_OPTIONS = (
    click.option(
        "--map",
        "mapping",
        metavar="NAME=COLUMN",
        multiple=True,
        callback=_pairs,
        help="Bind a model's name, or t for time, to a column's name or number: ax,ay,az=2,3,4.",
    ),
    click.option(
        "--unit",
        "units",
        metavar="NAME=UNIT",
        multiple=True,
        callback=_pairs,
        help="The unit that a column is logged in, such as t=ms or gx,gy,gz=deg/s.",
    ),
    click.option("--rate", type=float, metavar="HZ", help="Rows per second, in place of a clock."),
    click.option(
        "--only",
        metavar="COLUMN=VALUE",
        multiple=True,
        callback=_pairs,
        help="Keep just the rows with this value, such as one sensor's.",
    ),
    click.option("--as-is", is_flag=True, help="Take readings that seem impossible, with a note."),
    click.option(
        "--late",
        type=click.Choice(LATE_CHOICES),
        default="refuse",
        show_default=True,
        help="What to do with rows whose time runs backwards; restart begins a new run at each.",
    ),
    click.option(
        "--wrap",
        type=float,
        metavar="TICKS",
        help="The count at which the clock wraps to zero; 0 if it never does.",
    ),
    click.option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read 01/02/2024."),
    click.option(
        "--separator", metavar="TEXT", help='Between cells: a character, "tab" or "space".'
    ),
    click.option(
        "--log-format", type=click.Choice(FORMATS), help="Which lines of a mixed log to read."
    ),
    click.option("--decimal", type=click.Choice(DECIMAL_CHOICES), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The log's text encoding, such as cp1251."),
    click.option(
        "--skip-lines", type=int, default=0, metavar="N", help="Ignore the log's first N lines."
    ),
    click.option(
        "--counts-per-metre",
        "--counts-per-meter",
        metavar="N",
        callback=_numbers,
        help="Take distance and turn from the encoder counts `left` and `right`. LEFT,RIGHT if "
        "the wheels differ, with a minus for one that counts down.",
    ),
    click.option("--track", type=float, metavar="METRES", help="The space between those wheels."),
    click.option(
        "--counter",
        "counters",
        metavar="NAME",
        multiple=True,
        help="An increment that is logged as a running total, which may wrap.",
    ),
    click.option(
        "--counter-bits",
        type=int,
        metavar="N",
        help="The width of the counters; 0 if they never wrap. Default: as their jumps show.",
    ),
)


def log_options(command: Command) -> Command:
    """Add the options to a command, which gets them as the keyword argument `log_options`."""

    @functools.wraps(command)
    def gathered(**keywords: Any) -> None:
        given = {field.name: keywords.pop(field.name) for field in fields(LogOptions)}
        return command(log_options=LogOptions(**given), **keywords)

    decorated: Command = gathered
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
