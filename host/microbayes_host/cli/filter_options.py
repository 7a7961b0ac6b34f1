"""The options that choose a filter."""

import functools
from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from microbayes_host.cli.options import Command
from microbayes_host.twin.spec import CLASS_NAMES, OWN, OWNERS, PROPOSALS, RESAMPLERS, FilterSpec


def _axes(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> tuple[tuple[float, float, int], ...]:
    try:
        parts = [text.split(":") for text in texts]
        return tuple((float(low), float(high), int(cells)) for low, high, cells in parts)
    except ValueError:
        raise click.BadParameter("Write LOW:HIGH:CELLS, as in --grid=-30:30:200.") from None


_FILTER_OPTIONS = (
    click.option(
        "--filter",
        "kind",
        type=click.Choice([kind.replace("_", "-") for kind in CLASS_NAMES]),
        help="Default: the one that the model names, or else kalman.",
    ),
    click.option("--particles", type=int, default=100, metavar="N", show_default=True),
    click.option("--seed", type=int, default=1, metavar="S", show_default=True),
    click.option(
        "--threshold",
        type=float,
        default=0.5,
        show_default=True,
        help="Resample when the effective sample size is under this share of the particles.",
    ),
    click.option("--resampler", type=click.Choice(RESAMPLERS), default=RESAMPLERS[0]),
    click.option(
        "--roughening",
        type=float,
        default=0.0,
        help="Noise to add after resampling, relative to the cloud. Try 0.2.",
    ),
    click.option(
        "--proposal",
        type=click.Choice(PROPOSALS),
        default=PROPOSALS[0],
        help="How particles are drawn. Default: the model's own proposal, or else bootstrap.",
    ),
    click.option(
        "--prior/--no-prior",
        default=True,
        help="With --no-prior, the information filter starts knowing nothing.",
    ),
    click.option(
        "--period",
        type=float,
        metavar="SECONDS",
        help="The dt that a fixed gain is worked out for. Default: the log's median.",
    ),
    click.option(
        "--grid",
        multiple=True,
        callback=_axes,
        metavar="LOW:HIGH:CELLS",
        help="The grid filter's cells: once for each state.",
    ),
)


def filter_options(command: Command) -> Command:
    """Add the options to a command, which gets them as the keyword argument `filter`."""

    @functools.wraps(command)
    def gathered(**keywords: Any) -> None:
        given = {field.name: keywords.pop(field.name) for field in fields(FilterSpec)}
        given["kind"] = given["kind"] or OWN
        source = click.get_current_context().get_parameter_source
        # An option that only one filter takes chooses that filter.
        for name, kind in (OWNERS | {"particles": "particle"}).items():
            if source("kind") is ParameterSource.DEFAULT is not source(name):
                given["kind"] = kind
        return command(filter=FilterSpec(**given), **keywords)

    decorated: Command = gathered
    for option in reversed(_FILTER_OPTIONS):
        decorated = option(decorated)
    return decorated
