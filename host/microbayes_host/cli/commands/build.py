from contextlib import suppress
from pathlib import Path
from types import ModuleType

import click

from microbayes import geo, wheels
from microbayes_host.cli import options
from microbayes_host.cli.filter_options import filter_options
from microbayes_host.cli.printing import print_json, print_notes
from microbayes_host.compiler.build import ENGINES, build
from microbayes_host.compiler.targets import BOARDS
from microbayes_host.errors import InputError
from microbayes_host.files.output import whole_file
from microbayes_host.logs.counters import MOTION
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
    is_geographic = getattr(model.model, "geographic", False)
    helper = _write_helper(out, model, geo) if is_geographic else None
    if model.model.increments == MOTION:
        with suppress(InputError):  # the filter can do without it
            helper = _write_helper(out, model, wheels)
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
    if is_geographic:
        click.echo(
            "            from geo import Tracker\n"
            "            tracker = Tracker(f)\n"
            "            if tracker.feed(uart.readline()): print(tracker)"
        )


def _write_helper(folder: str, model: ModelFile, module: ModuleType) -> Path:
    """A module that turns what a sensor gives into what the filter reads."""
    source = Path(module.__file__ or "")
    path, content = Path(folder, source.name), source.read_bytes()
    if path.is_file() and not path.read_bytes().startswith(content.splitlines()[0]):
        raise InputError(f"The helper would overwrite your own {path}. Pass --out FOLDER.")
    with whole_file(path, options.files_of(model)) as draft:
        draft.write_bytes(content)
    return path
