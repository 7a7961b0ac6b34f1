import sys

import click

from microbayes_host.cli import options
from microbayes_host.cli.filter_options import filter_options
from microbayes_host.cli.log_options import log_options
from microbayes_host.cli.outputs import Outputs, output_options
from microbayes_host.cli.printing import print_json, print_notes, progress_bar
from microbayes_host.logs.options import LogOptions
from microbayes_host.models.loading import ModelFile
from microbayes_host.report.console import describe_run
from microbayes_host.running.run import run
from microbayes_host.twin.spec import FilterSpec


@click.command("run")
@click.argument("model")
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@filter_options
@click.option(
    "--smooth", is_flag=True, help="Estimate each row from the whole log, later rows too."
)
@options.tuned_option
@output_options
@options.trust_option
@options.json_option
@log_options
def command(
    model: ModelFile,
    logs: tuple[str, ...],
    outputs: Outputs,
    require_trust: bool,
    as_json: bool,
    filter: FilterSpec,
    smooth: bool,
    settings: dict[str, float],
    log_options: LogOptions,
) -> None:
    """Filter a log with the NumPy twin alone."""
    outputs.prepare([*options.files_of(model), *logs])
    with progress_bar() as progress:
        result = run(
            model,
            logs,
            progress=progress,
            filter=filter,
            smooth=smooth,
            settings=settings,
            log_options=log_options,
        )
    outputs.write(result, logs)
    print_notes(result.notes)
    print_json(result.summary()) if as_json else click.echo(describe_run(result))
    if require_trust and not result.trusted:
        sys.exit(1)
