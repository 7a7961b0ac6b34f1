"""Times the log reader beside pandas, and shows how its time and memory grow with the rows.

Each read has a fresh process, and is timed after its imports. Needs pandas, and Linux or macOS.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np
from tools.benchmark.parts import heading, row, skip

NAMES = ("gx", "gy", "gz", "ax", "ay", "az")
HEADER = "t," + ",".join(NAMES)
BLOCK_ROWS = 10_000
READ_LOG = Path(__file__).with_name("programs") / "read_log.py"


def clock(index: int) -> str:
    return f"{np.datetime64('2024-03-01') + np.timedelta64(index * 10, 'ms')}"


# Each shape's header, and its line from a row's number and six readings.
SHAPES: dict[str, tuple[str, Callable[[int, list[str]], str]]] = {
    "numbers": (HEADER, lambda index, cells: f"{index / 100:.2f},{','.join(cells)}"),
    "two columns": ("t,gx", lambda index, cells: f"{index / 100:.2f},{cells[0]}"),
    "full precision": (
        HEADER,
        lambda index, cells: f"{index / 100:.2f}," + ",".join(repr(float(c) / 7) for c in cells),
    ),
    "empty cells": (HEADER, lambda index, cells: f"{index / 100:.2f},{','.join(cells[:3])},,,"),
    "text column": (
        f"{HEADER},state",
        lambda index, cells: f"{index / 100:.2f},{','.join(cells)},idle",
    ),
    "nanoseconds": (
        HEADER,
        lambda index, cells: f"{17 * 10**17 + index * 10**7},{','.join(cells)}",
    ),
    "dates": (HEADER, lambda index, cells: f"{clock(index)},{','.join(cells)}"),
    "labelled": (
        "",
        lambda index, cells: f"t:{index / 100:.2f}," + ",".join(map("{}:{}".format, NAMES, cells)),
    ),
}


def write_log(path: Path, shape: str, rows: int) -> None:
    header, line = SHAPES[shape]
    readings = np.random.default_rng(1).normal(0, 3, (BLOCK_ROWS, len(NAMES)))
    cells = [[f"{value:.5f}" for value in index] for index in readings]
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(line(index, cells[index % BLOCK_ROWS]) + "\n" for index in range(rows))


def measure(reader: str, path: Path, rows: int, repeats: int) -> tuple[float, float]:
    command = [sys.executable, str(READ_LOG), reader, str(path), *NAMES]
    results = [subprocess.check_output(command).split() for _ in range(repeats)]
    if any(int(result[0]) != rows for result in results):
        raise click.ClickException(f"{reader} did not read {rows} rows")
    return min((float(seconds), float(peak)) for _, seconds, peak in results)


@click.command()
@click.option("--rows", type=click.IntRange(2), default=1_000_000)
@click.option("--shape", "shapes", type=click.Choice(list(SHAPES)), multiple=True)
@click.option("--repeats", type=click.IntRange(1), default=3, help="The fastest is reported.")
def logs(rows: int, shapes: tuple[str, ...], repeats: int) -> None:
    """The log reader beside pandas."""
    if not find_spec("pandas"):
        skip("logs", "pandas is not installed")
        return
    heading("Log", "Rows", "File (MB)", "Seconds", "Peak (MB)", "pandas (s)", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for shape in shapes or SHAPES:
            write_log(path, shape, rows)
            seconds, peak = measure("microbayes", path, rows, repeats)
            baseline = "-", "-"
            if shape != "labelled":
                theirs = measure("pandas", path, rows, repeats)[0]
                baseline = f"{theirs:.2f}", f"{seconds / theirs:.1f}x"
            size = path.stat().st_size / 1e6
            row(shape, f"{rows:,}", f"{size:.0f}", f"{seconds:.2f}", f"{peak:.0f}", *baseline)
