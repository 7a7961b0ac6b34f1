from contextlib import suppress
from pathlib import Path
from types import ModuleType

import click

from microbayes import geo, navigator, wheels
from microbayes.model import Model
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
    needed, usage = _helpers(model.model)
    helpers = [_write_helper(out, model, helper) for helper in needed]
    if model.model.increments == MOTION:
        with suppress(InputError):  # the filter can do without it
            helpers.append(_write_helper(out, model, wheels))
    print_notes(module.notes)
    if as_json:
        facts = {"engine": module.engine, "board": module.board.name, "bytes": len(module.mpy)}
        facts |= {"helper": str(helpers[-1]), "helpers": [*map(str, helpers)]} if helpers else {}
        facts |= {"module": module.name, "ram": module.ram}
        print_json({"mpy": str(mpy), "source": str(source), **facts})
        return
    lines = [f"from {module.name} import {module.class_name}", f"f = {module.class_name}()", *usage]
    click.echo(
        f"Wrote {mpy} ({module.engine} engine, {len(module.mpy)} bytes) and {source}.\n"
        f"RAM:        about {module.ram / 1000:.0f} KB, of the {module.board.heap // 1000} KB that "
        "such a board may have free\n"
        f"Copy it:    mpremote cp {' '.join(map(str, [mpy, *helpers]))} :\n"
        "Then:       " + "\n            ".join(lines)
    )


def _helpers(model: Model) -> tuple[list[ModuleType], list[str]]:
    """The modules that the filter needs beside it, and the lines that use them."""
    if not model.geographic:
        return [], []
    if model.inputs:
        return [geo, navigator], [
            "from navigator import Navigator",
            "navigator = Navigator(f)",
            "navigator.feed(uart.read())",
            "navigator.step([gx, gy, gz, ax, ay, az], dt)",
        ]
    return [geo], [
        "from geo import Tracker",
        "tracker = Tracker(f)",
        "if tracker.feed(uart.readline()): print(tracker)",
    ]


def _write_helper(folder: str, model: ModelFile, module: ModuleType) -> Path:
    """A module that turns what a sensor gives into what the filter reads."""
    source = Path(module.__file__ or "")
    path, content = Path(folder, source.name), source.read_bytes()
    if path.is_file() and not path.read_bytes().startswith(content.splitlines()[0]):
        raise InputError(f"The helper would overwrite your own {path}. Pass --out FOLDER.")
    with whole_file(path, options.files_of(model)) as draft:
        draft.write_bytes(content)
    return path
