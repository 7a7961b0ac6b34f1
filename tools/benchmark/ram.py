"""The RAM that a filter holds on a board that has run nothing else."""

import subprocess
import sys
from pathlib import Path

import click
from tools.benchmark import cases
from tools.benchmark.cases import Case
from tools.benchmark.parts import Setup, heading, row, skip

from microbayes_host.deploying.deploy import deploy
from support.pico import PicoBoard

_USE_EVERYTHING = Path(__file__).with_name("board") / "use_everything.py"
_PRINT_HELD = "gc.collect(); print(gc.mem_alloc() - before)"


def held_bytes(firmware: Path, case: Case, engine: str) -> tuple[int, int]:
    """After one step, and with every attribute used.

    mpremote begins with a soft reset, so the link has stored none of the library's names. It has
    each piece compiled only when its turn comes, so the names that a piece uses count too.
    """
    u, dt = case.motion or (None, None)
    step = f"{case.readings[0]}, {u}, {dt}"
    model, name = case.file.model, case.spec.class_name
    pieces = (
        "import gc; before = 0; gc.collect(); before = gc.mem_alloc()",
        f"from {case.file.name}_{case.spec.kind} import {name}; f = {name}(); f.step({step})",
        _PRINT_HELD,
        _USE_EVERYTHING.read_text(),
        f"use(f, {step}, {model.states[0]!r}, {model.readings[0]!r}); del use",
        _PRINT_HELD,
    )
    with PicoBoard(firmware) as board:
        deploy(case.file, device=board.url, engine=engine, filter=case.spec)
        command = [sys.executable, "-m", "mpremote", "connect", board.url]
        command += [word for piece in pieces for word in ("exec", piece)]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise click.ClickException(f"{case.name}, {engine}: {done.stdout}{done.stderr}")
    stepped, whole = map(int, done.stdout.split())
    return stepped, whole


@click.command()
@click.option("--all-models", is_flag=True, help="Also beacons, with both filters.")
@click.pass_obj
def ram(setup: Setup, all_models: bool) -> None:
    """RAM of a deployed filter on a fresh emulated Pico."""
    if not setup.firmware:
        skip("ram", "no --firmware was given")
        return
    chosen = [cases.shape(4, 2)]
    if all_models:
        chosen += [cases.filtered_by("kalman", cases.beacons(), "beacons"), cases.beacons()]
    heading("Model", "Engine", "Bytes after a step", "With every attribute used")
    for case in chosen:
        for engine in setup.chosen(("native", "unrolled", "plain")):
            row(case.name, engine, *held_bytes(setup.firmware, case, engine))
