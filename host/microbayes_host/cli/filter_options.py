"""The options that choose a filter."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from microbayes_host.filters import CLASS_NAMES, FilterSpec

Command = Callable[..., Any]

_FILTER_OPTIONS = (
    click.option("--filter", "kind", type=click.Choice(list(CLASS_NAMES)), default="kalman"),
    click.option("--particles", type=int, default=100, metavar="N", show_default=True),
    click.option("--seed", type=int, default=1, metavar="S", show_default=True),
    click.option(
        "--threshold",
        type=float,
        default=0.5,
        show_default=True,
        help="Resample when the effective sample size is under this share of the particles.",
    ),
)


def filter_options(command: Command) -> Command:
    """Add the options to a command, which gets them as the keyword argument `filter`."""

    @functools.wraps(command)
    def gathered(*arguments: Any, **keywords: Any) -> Any:
        given = {field.name: keywords.pop(field.name) for field in fields(FilterSpec)}
        source = click.get_current_context().get_parameter_source
        if (
            source("kind") is ParameterSource.DEFAULT
            and source("particles") is not ParameterSource.DEFAULT
        ):
            given["kind"] = "particle"
        return command(*arguments, filter=FilterSpec(**given), **keywords)

    decorated: Command = gathered
    for option in reversed(_FILTER_OPTIONS):
        decorated = option(decorated)
    return decorated
