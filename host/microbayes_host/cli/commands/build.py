from typing import Any

import click

from microbayes_host.cli import options
from microbayes_host.cli.filter_options import filter_options
from microbayes_host.cli.printing import print_json, print_notes
from microbayes_host.compiler.build import ENGINES, build
from microbayes_host.compiler.targets import BOARDS


@click.command("build")
@click.argument("model")
@click.option("--board", required=True, help=f"One of: {', '.join(BOARDS)}.")
@click.option("--engine", type=click.Choice(ENGINES), help="Default: the fastest that is proven.")
@filter_options
@options.settings_option
@click.option("--out", default=".", metavar="FOLDER", help="Where to write. Default: here.")
@options.json_option
def command(model: str, board: str, out: str, as_json: bool, **arguments: Any) -> None:
    """Compile a model to one .mpy file for a board, with readable source beside it."""
    module = build(model, board, **arguments)
    mpy, source = module.save(out, (model,))
    print_notes(module.notes)
    if as_json:
        facts = {"engine": module.engine, "board": module.board.name, "bytes": len(module.mpy)}
        print_json({"module": module.name, "mpy": str(mpy), "source": str(source), **facts})
        return
    click.echo(
        f"Wrote {mpy} ({module.engine} engine, {len(module.mpy)} bytes) and {source}.\n"
        f"Copy it:    mpremote cp {mpy} :\n"
        f"Then:       from {module.name} import {module.class_name}\n"
        f"            f = {module.class_name}()"
    )
