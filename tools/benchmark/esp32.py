"""Counts the instructions in a step on ESP32, ESP32-C3 and Cortex-M firmware, under QEMU.

QEMU's clock is made to advance by a fixed time for each instruction, so the board's own timer
counts them. It models no cycles, waits or caches: these are not times.
"""

from statistics import geometric_mean

import click
from tools.benchmark import cases
from tools.benchmark.parts import Setup, heading, row, skip
from tools.benchmark.runner import measure

from microbayes_host.devices import open_device
from support import qemu

# Each instruction takes 2**SHIFT ns.
SHIFT = 3
PER_MICROSECOND = 1000 / 2**SHIFT
TEXTBOOK = "textbook lists"
CONTENDERS = (TEXTBOOK, "plain", "unrolled", "native")
# How many times fewer instructions native must take, as a geometric mean over the five shapes.
TARGETS: dict[str, dict[str, float]] = {
    "esp32": {TEXTBOOK: 200, "unrolled": 12},
    "esp32c3": {"unrolled": 2.5},
    "m4f": {"unrolled": 20},
    "m7": {"unrolled": 20},
}


def count_on(url: str, contenders: tuple[str, ...]) -> list[dict[str, float]]:
    """Print a table, and return the counts for the five shapes."""
    heading("Model", *contenders, "native's heap bytes")
    found = []
    with open_device(url) as device:
        for case in (*(cases.shape(*size) for size in cases.SHAPES), cases.tilt(), cases.beacons()):
            has_textbook = case.matrices or case.spec.kind == "particle"
            names = [name for name in contenders if has_textbook or name != TEXTBOOK]
            figures = {name: measure(device, case, name) for name in names}
            counts = {name: figures[name].microseconds * PER_MICROSECOND for name in names}
            cells = [f"{counts[name]:,.0f}" if name in counts else "" for name in contenders]
            row(case.name, *cells, figures["native"].heap if "native" in figures else "")
            found.append(counts)
    return found[: len(cases.SHAPES)]


def compare(setup: Setup, chip: str, shapes: list[dict[str, float]]) -> None:
    for name in setup.chosen(CONTENDERS[:-1]):
        ratio = geometric_mean(counts[name] / counts["native"] for counts in shapes)
        target = TARGETS[chip].get(name, 0)
        print(f"{ratio:.1f} times fewer than {name}" + (f" (target {target})" if target else ""))
        if ratio < target:
            setup.misses.append(f"{chip}: native against {name}")


@click.command()
@click.option("--chip", "chips", type=click.Choice(list(TARGETS)), multiple=True)
@click.pass_obj
def esp32(setup: Setup, chips: tuple[str, ...]) -> None:
    """Instructions in a step on the emulated ESP32, C3 and Cortex-M."""
    contenders = setup.chosen(CONTENDERS)
    for chip in chips or TARGETS:
        if reason := qemu.missing(chip):
            skip(chip, reason)
            continue
        print(f"\n{chip}, emulated: instructions for each step")
        with qemu.qemu_board(chip, icount=SHIFT) as url:
            shapes = count_on(url, contenders)
        if "native" in contenders:
            compare(setup, chip, shapes)
