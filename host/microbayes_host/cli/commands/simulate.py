import click

from microbayes_host.cli import options
from microbayes_host.files.output import check_output
from microbayes_host.simulation.synthetic import simulate


@click.command("simulate")
@click.argument("model")
@click.option("--steps", type=int, default=1000, metavar="N", show_default=True)
@click.option("--seed", type=int, default=1, metavar="S", show_default=True)
@click.option("--dt", type=float, metavar="SECONDS", help="Default: the model's dt, or else 0.01.")
@click.option(
    "--hold",
    "columns",
    metavar="NAME=VALUE",
    multiple=True,
    callback=options.parse_settings,
    help="Hold an input or a known value at this number.",
)
@options.settings_option
@click.option("--out", required=True, metavar="LOG.csv", help="The log to write.")
def command(
    model: str,
    out: str,
    steps: int,
    seed: int,
    dt: float | None,
    columns: dict[str, float],
    settings: dict[str, float],
) -> None:
    """Write a log drawn from the model's own noise, with the true states."""
    check_output(out, [model])
    simulation = simulate(model, steps=steps, seed=seed, dt=dt, columns=columns, settings=settings)
    notes = simulation.notes
    simulation.save(out)
    click.echo(f"Wrote {len(simulation.t)} rows to {out}.")
    for note in notes:
        click.echo(f"note: {note}", err=True)
