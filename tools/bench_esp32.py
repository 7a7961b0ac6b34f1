"""Counts the instructions in a step on stock ESP32 and ESP32-C3 firmware, under QEMU.

QEMU's clock is made to advance by a fixed time for each instruction, so the board's own timer
counts them. It models no cycles, waits or caches: these are not times.

    python -m tools.bench_esp32 [esp32] [esp32c3]
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path
from statistics import geometric_mean

from tools.benchmark import cases
from tools.benchmark.runner import measure

from microbayes_host.devices import open_device

# Each instruction takes 2**SHIFT ns.
SHIFT = 3
PER_MICROSECOND = 1000 / 2**SHIFT
TEXTBOOK = "textbook lists"
CONTENDERS = (TEXTBOOK, "plain", "unrolled", "native")
# How many times fewer instructions native must take, as a geometric mean over the five shapes.
TARGETS: dict[str, dict[str, float]] = {
    "esp32": {TEXTBOOK: 200, "unrolled": 12},
    "esp32c3": {"unrolled": 2.5},
}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def count_on(url: str) -> list[dict[str, float]]:
    """Print a table, and return the counts for the five shapes."""
    row("Model", *CONTENDERS, "native's heap bytes")
    row(*["---"] * (len(CONTENDERS) + 2))
    found = []
    with open_device(url) as device:
        for case in (*(cases.shape(*size) for size in cases.SHAPES), cases.tilt(), cases.beacons()):
            has_textbook = case.matrices or case.spec.kind == "particle"
            names = [name for name in CONTENDERS if has_textbook or name != TEXTBOOK]
            figures = {name: measure(device, case, name) for name in names}
            counts = {name: figures[name].microseconds * PER_MICROSECOND for name in names}
            cells = [f"{counts[name]:,.0f}" if name in counts else "" for name in CONTENDERS]
            row(case.name, *cells, figures["native"].heap)
            found.append(counts)
    return found[: len(cases.SHAPES)]


def meets_targets(chip: str, shapes: list[dict[str, float]]) -> bool:
    met = True
    for name in CONTENDERS[:-1]:
        ratio = geometric_mean(counts[name] / counts["native"] for counts in shapes)
        target = TARGETS[chip].get(name)
        print(f"{ratio:.1f} times fewer than {name}" + (f" (target {target})" if target else ""))
        met &= ratio >= (target or 0)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("chips", nargs="*", default=list(TARGETS), help=" or ".join(TARGETS))
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    qemu = import_module("support.qemu")
    met = True
    for chip in parser.parse_args().chips:
        if chip not in TARGETS:
            parser.error(f"choose from {', '.join(TARGETS)}, not {chip}")
        if reason := qemu.missing(chip):
            print(f"Skipping {chip}: {reason}")
            continue
        print(f"\n{chip}, emulated: instructions for each step\n")
        with qemu.qemu_board(chip, icount=SHIFT) as url:
            met &= meets_targets(chip, count_on(url))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
