from collections.abc import Sequence
from pathlib import Path

import click

from microbayes_host.cli import options
from microbayes_host.cli.log_options import log_options
from microbayes_host.cli.outputs import Outputs, output_options
from microbayes_host.cli.printing import print_json, print_notes, progress_bar
from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions
from microbayes_host.running.run import run
from microbayes_host.tuning.fit import tune
from microbayes_host.tuning.result import Tuning


@click.command("tune")
@click.argument("model")
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@click.option(
    "--fit",
    metavar="NAME",
    multiple=True,
    help="Fit only these parameters. Default: every noise parameter that --set does not hold.",
)
@options.settings_option
@options.calibration_option
@click.option("--rows", type=int, metavar="N", help="Fit the log's first N rows.")
@click.option("--save", metavar="FILE.json", help="Keep the result, for --tuned.")
@output_options
@options.json_option
@log_options
def command(
    model: str,
    logs: tuple[str, ...],
    fit: Sequence[str],
    save: str | None,
    outputs: Outputs,
    as_json: bool,
    log_options: LogOptions,
    settings: dict[str, float],
    calibration: str | None,
    rows: int | None,
) -> None:
    """Fit a model's noise parameters to a log. It needs no ground truth and no first guess."""
    if outputs.out and Path(outputs.out).suffix.lower() == ".json":
        raise InputError(f"--out writes a table. To keep the result, pass --save {outputs.out}.")
    file = options.load_with(model, calibration)
    outputs.prepare([*options.files_of(file), *logs], save)
    names = [name.strip() for text in fit for name in text.split(",")]
    with progress_bar(" runs") as progress:
        tuning = tune(
            file,
            logs,
            fit=names,
            log_options=log_options,
            progress=lambda runs: progress(runs, None),
            settings=settings,
            rows=rows,
        )
    if save:
        tuning.save(save, logs)
    if outputs:
        with progress_bar() as progress:
            result = run(tuning.model, logs, log_options=log_options, progress=progress)
        outputs.write(result, logs, tuning)
    print_notes(tuning.notes)
    print_json(tuning.summary()) if as_json else click.echo(_describe(tuning, save))


def _describe(tuning: Tuning, saved: str | None) -> str:
    width = max(map(len, ["parameter", *tuning.estimates])) + 2
    return "\n".join(
        [
            f"Fitted {tuning.original.name} to {tuning.steps} rows"
            + f", leaving out {tuning.outliers} outlier(s)" * bool(tuning.outliers)
            + ".\n",
            f"{'parameter':<{width}}{'value':<13}95% interval",
            *(
                f"{name:<{width}}{estimate.value:<13g}{estimate.interval_in_words()}"
                for name, estimate in tuning.estimates.items()
            ),
            "\n" + " ".join([tuning.diagnosis.verdict, *tuning.diagnosis.faults]) + "\n",
            f"Options:  {tuning.options}",
            *([f"or:       --tuned {saved}"] if saved else []),
            f"Python:   {tuning.python}",
        ]
    )
