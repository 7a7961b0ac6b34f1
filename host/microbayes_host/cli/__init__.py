"""The `microbayes` command. Each subcommand is the `command` of a module in `commands`."""

import gc
import importlib
import json
import sys
from typing import NamedTuple

import click

from microbayes_host.cli.signals import Terminated
from microbayes_host.errors import MicrobayesError, quoted


class Entry(NamedTuple):
    module: str
    summary: str


# The summaries stand here so that --help loads no command.
COMMANDS = {
    "build": Entry(".build", "Compile a model to one .mpy file for a board."),
    "calibrate": Entry(".calibrate", "Fit the errors of a gyro, accelerometer and compass."),
    "check": Entry(".check", "Replay a log on a device, and compare each step with the twin."),
    "deploy": Entry(".deploy", "Install a model's filter on a board."),
    "floorplan": Entry(".floorplan", "Turn a map or a list of walls into a module for `indoor`."),
    "inspect": Entry(".inspect", "Show how a log is read."),
    "models": Entry(".models", "List the ready-made models, or describe one model."),
    "record": Entry(".record", "Save what a running board prints."),
    "run": Entry(".run", "Filter a log with the NumPy twin alone."),
    "simulate": Entry(".simulate", "Write a log from a model's own noise, with the true states."),
    "tune": Entry(".tune", "Fit a model's noise parameters to a log."),
}


class _Commands(click.Group):
    """Imports only the subcommand that runs, and turns known failures into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(COMMANDS[cmd_name].module, "microbayes_host.cli.commands")
        return module.command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, entry.summary) for name, entry in COMMANDS.items()])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["typed"] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        # Imports and long logs make many objects and few cycles; the default spends a tenth here.
        gc.set_threshold(50_000)
        typed = ctx.meta["typed"]
        wants_json = "--json" in typed
        try:
            return super().invoke(ctx)
        except MicrobayesError as error:
            text = str(error)
            if error.options:
                text += f"\nTry: microbayes {' '.join([*map(quoted, typed), *error.options])}"
            click.echo(f"Error: {text}", err=True)
            if wants_json:
                click.echo(json.dumps({"error": text}))
            sys.exit(error.exit_status)
        except KeyboardInterrupt as stop:
            click.echo("Interrupted.", err=True)
            sys.exit(143 if isinstance(stop, Terminated) else 130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="microbayes")
def main() -> None:
    """Kalman and particle filters for MicroPython boards, checked against a NumPy twin."""
