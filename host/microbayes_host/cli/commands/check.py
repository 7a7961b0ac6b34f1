import sys
from typing import Any

import click

from microbayes_host.cli import options
from microbayes_host.cli.filter_options import filter_options
from microbayes_host.cli.log_options import log_options
from microbayes_host.cli.printing import print_json, print_notes, progress_bar
from microbayes_host.descriptions import describe_check
from microbayes_host.errors import DeviceError, InputError
from microbayes_host.files import check_output
from microbayes_host.harness.check import check
from microbayes_host.harness.engines import ENGINES
from microbayes_host.rows import EXAMPLE_LOG, EXAMPLE_MODEL

_EXAMPLE_NOTE = (
    "Replaying the bundled example: an NGIMU recording from scikit-kinematics "
    "(Thomas Haslwanter, BSD-3-Clause)."
)


@click.command("check")
@click.argument("model", required=False)
@click.argument("logs", nargs=-1, metavar="[LOG]...")
@options.device_option
@click.option("--engine", type=click.Choice(ENGINES), help="Default: the fastest that is proven.")
@filter_options
@options.settings_option
@options.out_option
@options.json_option
@log_options
def command(
    model: str | None, logs: tuple[str, ...], out: str | None, as_json: bool, **arguments: Any
) -> None:
    """Replay a log on a device, and compare each step with the twin.

    With no arguments, it replays the bundled example. Exit status: 0 agrees, 1 disagrees,
    2 bad input, 3 device or link failure.
    """
    if model is None:
        model, logs = EXAMPLE_MODEL, (EXAMPLE_LOG,)
        print_notes([_EXAMPLE_NOTE])
    if not logs:
        raise InputError("Give both a model and a log: microbayes check MODEL LOG.")
    if out:
        check_output(out, [model, *logs])
    try:
        with progress_bar() as progress:
            result = check(model, logs, progress=progress, **arguments)
    except (DeviceError, KeyboardInterrupt) as error:
        partial = getattr(error, "partial", None)
        if out and partial and partial.steps:
            partial.save(out, logs)
            print_notes([f"The {partial.steps} rows that were checked are in {out}."])
        raise
    if out:
        result.save(out, logs)
    print_notes(result.notes)
    print_json(result.summary()) if as_json else click.echo(describe_check(result))
    sys.exit(0 if result.passed else 1)
