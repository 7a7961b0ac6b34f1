import textwrap

import click

from microbayes_host.cli import options
from microbayes_host.cli.filter_options import filter_options
from microbayes_host.cli.printing import print_json, print_notes, progress_bar
from microbayes_host.cli.signals import time_to_tidy
from microbayes_host.deploying.deploy import deploy
from microbayes_host.engines.install import ENGINES
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec


@click.command("deploy")
@click.argument("model", required=False)
@click.option("--device", default="auto", show_default=True, help="The board's port or URL.")
@click.option("--engine", type=click.Choice(ENGINES), help="Default: the fastest that is proven.")
@filter_options
@options.tuned_option
@options.json_option
def command(
    model: ModelFile | None,
    device: str,
    as_json: bool,
    engine: str | None,
    filter: FilterSpec,
    settings: dict[str, float],
) -> None:
    """Install a model's filter on a board, and print the lines that use it.

    With no model, it installs the library and the ready-made models. It leaves main.py and your
    other files alone, and an interrupted deploy leaves the earlier version working.
    """
    try:
        with time_to_tidy(), progress_bar() as progress:
            done = deploy(
                model,
                device=device,
                progress=progress,
                engine=engine,
                filter=filter,
                settings=settings,
            )
    except KeyboardInterrupt:
        print_notes(["The board has the earlier version or the new one, whole. Deploy again."])
        raise
    print_notes(done.notes)
    if device.partition(":")[0] in ("builtin", "ulab", "pico"):
        print_notes([f"This was a trial: the device {device} keeps no files."])
    if as_json:
        facts = {"device": done.device.name, "engine": done.engine, "usage": done.usage}
        print_json(facts | {"installed": done.installed, "unchanged": done.unchanged})
        return
    click.echo(f"device     {done.device.name}, {done.device.machine}")
    if done.engine:
        click.echo(f"engine     {done.engine}")
    for label, folders in (("verified", done.installed), ("unchanged", done.unchanged)):
        if folders:
            click.echo(f"{label:<11}{', '.join(folders)}")
    click.echo(f"In main.py:\n{textwrap.indent(done.usage, '    ')}")
    click.echo("The board is at its REPL. Reset it to run main.py.")
