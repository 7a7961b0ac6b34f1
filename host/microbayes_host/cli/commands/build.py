from pathlib import Path

import click

from microbayes import geo
from microbayes_host.cli import options
from microbayes_host.cli.filter_options import filter_options
from microbayes_host.cli.printing import print_json, print_notes
from microbayes_host.compiler.build import ENGINES, build
from microbayes_host.compiler.targets import BOARDS
from microbayes_host.errors import InputError
from microbayes_host.files.output import whole_file
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec


@click.command("build")
@click.argument("model")
@click.option("--board", required=True, help=f"One of: {', '.join(BOARDS)}.")
@click.option("--engine", type=click.Choice(ENGINES), help="Default: the fastest that is proven.")
@filter_options
@options.tuned_option
@click.option("--out", default=".", metavar="FOLDER", help="Where to write. Default: here.")
@options.json_option
def command(
    model: ModelFile,
    board: str,
    out: str,
    as_json: bool,
    engine: str | None,
    filter: FilterSpec,
    settings: dict[str, float],
) -> None:
    """Compile a model to one .mpy file for a board, with readable source beside it."""
    module = build(model, board, engine=engine, filter=filter, settings=settings)
    mpy, source = module.save(out, tuple(options.files_of(model)))
    helper = _write_helper(out, model) if getattr(model.model, "geographic", False) else None
    print_notes(module.notes)
    if as_json:
        facts = {"engine": module.engine, "board": module.board.name, "bytes": len(module.mpy)}
        facts |= {"helper": str(helper)} if helper else {}
        print_json({"module": module.name, "mpy": str(mpy), "source": str(source), **facts})
        return
    click.echo(
        f"Wrote {mpy} ({module.engine} engine, {len(module.mpy)} bytes) and {source}.\n"
        f"Copy it:    mpremote cp {mpy}{f' {helper}' if helper else ''} :\n"
        f"Then:       from {module.name} import {module.class_name}\n"
        f"            f = {module.class_name}()"
    )
    if helper:
        click.echo(
            "            from geo import Tracker\n"
            "            tracker = Tracker(f)\n"
            "            if tracker.feed(uart.readline()): print(tracker)"
        )


def _write_helper(folder: str, model: ModelFile) -> Path:
    """The module that turns degrees into the metres that the filter reads."""
    path, content = Path(folder, "geo.py"), Path(geo.__file__).read_bytes()
    if path.is_file() and not path.read_bytes().startswith(content.splitlines()[0]):
        raise InputError(f"The helper would overwrite your own {path}. Pass --out FOLDER.")
    with whole_file(path, options.files_of(model)) as draft:
        draft.write_bytes(content)
    return path
