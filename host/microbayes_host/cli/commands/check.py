import sys

import click

from microbayes_host.checking.check import check
from microbayes_host.cli import options
from microbayes_host.cli.filter_options import filter_options
from microbayes_host.cli.log_options import log_options
from microbayes_host.cli.outputs import Outputs, output_options
from microbayes_host.cli.printing import print_json, print_notes, progress_bar
from microbayes_host.cli.reference_options import ReferenceOptions, reference_options
from microbayes_host.cli.signals import time_to_tidy
from microbayes_host.engines.install import ENGINES
from microbayes_host.errors import DeviceError, InputError
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.rows import EXAMPLE_LOG, EXAMPLE_MODEL
from microbayes_host.models.loading import ModelFile, load_model
from microbayes_host.report.console import describe_check
from microbayes_host.twin.spec import FilterSpec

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
@options.tuned_option
@output_options
@reference_options
@options.trust_option
@options.json_option
@log_options
def command(
    model: ModelFile | None,
    references: ReferenceOptions,
    logs: tuple[str, ...],
    outputs: Outputs,
    require_trust: bool,
    as_json: bool,
    device: str | None,
    engine: str | None,
    filter: FilterSpec,
    settings: dict[str, float],
    log_options: LogOptions,
) -> None:
    """Replay a log on a device, and compare each step with the twin.

    With no arguments, it replays the bundled example. Exit status: 0 agrees, 1 disagrees,
    2 bad input, 3 device or link failure.
    """
    if model is None:
        model, logs = load_model(EXAMPLE_MODEL), (EXAMPLE_LOG,)
        print_notes([_EXAMPLE_NOTE])
    if not logs:
        raise InputError("Give both a model and a log: microbayes check MODEL LOG.")
    inputs = [*map(str, options.files_of(model)), *logs]
    stored = [references.compare_with] if references.compare_with else []
    outputs.prepare([*inputs, *stored], references.save_as)
    references.prepare(inputs)
    result = None
    with time_to_tidy():
        try:
            with progress_bar() as progress:
                result = check(
                    model,
                    logs,
                    progress=progress,
                    device=device,
                    engine=engine,
                    filter=filter,
                    settings=settings,
                    log_options=log_options,
                )
            outputs.write(result, logs)
        except (DeviceError, KeyboardInterrupt) as error:
            partial = getattr(error, "partial", result)
            if outputs.out and partial and partial.steps:
                partial.save(outputs.out, logs)
                print_notes([f"The {partial.steps} rows that were checked are in {outputs.out}."])
            raise
    print_notes(result.notes)
    verdict = references.settle(result)
    if as_json:
        print_json(result.summary() | verdict.summary)
    else:
        click.echo(describe_check(result) + verdict.text)
    is_trusted_enough = not require_trust or result.trusted
    sys.exit(0 if result.passed and verdict.passed and is_trusted_enough else 1)
