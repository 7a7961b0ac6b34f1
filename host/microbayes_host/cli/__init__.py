"""The `microbayes` command. Each subcommand is the `command` of the module with its name."""

import importlib
import json
import pkgutil
import sys
from typing import Any

import click

from microbayes_host.cli import commands
from microbayes_host.cli.signals import Terminated
from microbayes_host.errors import MicrobayesError


class _Commands(click.Group):
    """Imports only the subcommand that runs, and turns known failures into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        wants_json = "--json" in ctx.args
        try:
            return super().invoke(ctx)
        except MicrobayesError as error:
            click.echo(f"Error: {error}", err=True)
            if wants_json:
                click.echo(json.dumps({"error": str(error)}))
            sys.exit(error.exit_status)
        except KeyboardInterrupt as stop:
            click.echo("Interrupted.", err=True)
            sys.exit(143 if isinstance(stop, Terminated) else 130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="microbayes")
def main() -> None:
    """Kalman and particle filters for MicroPython boards, checked against a NumPy twin."""
