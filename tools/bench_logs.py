"""Times the log reader beside pandas, and shows how its time and memory grow with the rows.

Each read has a fresh process, and is timed after its imports. Needs pandas, and Linux or macOS.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

NAMES = ("gx", "gy", "gz", "ax", "ay", "az")
HEADER = "t," + ",".join(NAMES)
BLOCK_ROWS = 10_000


def clock(row: int) -> str:
    return f"{np.datetime64('2024-03-01') + np.timedelta64(row * 10, 'ms')}"


# Each shape's header, and its line from a row's number and six readings.
SHAPES: dict[str, tuple[str, Callable[[int, list[str]], str]]] = {
    "numbers": (HEADER, lambda row, cells: f"{row / 100:.2f},{','.join(cells)}"),
    "two columns": ("t,gx", lambda row, cells: f"{row / 100:.2f},{cells[0]}"),
    "full precision": (
        HEADER,
        lambda row, cells: f"{row / 100:.2f}," + ",".join(repr(float(c) / 7) for c in cells),
    ),
    "empty cells": (HEADER, lambda row, cells: f"{row / 100:.2f},{','.join(cells[:3])},,,"),
    "text column": (
        f"{HEADER},state",
        lambda row, cells: f"{row / 100:.2f},{','.join(cells)},idle",
    ),
    "nanoseconds": (HEADER, lambda row, cells: f"{17 * 10**17 + row * 10**7},{','.join(cells)}"),
    "dates": (HEADER, lambda row, cells: f"{clock(row)},{','.join(cells)}"),
    "labelled": (
        "",
        lambda row, cells: f"t:{row / 100:.2f}," + ",".join(map("{}:{}".format, NAMES, cells)),
    ),
}


def write_log(path: Path, shape: str, rows: int) -> None:
    header, line = SHAPES[shape]
    readings = np.random.default_rng(1).normal(0, 3, (BLOCK_ROWS, len(NAMES)))
    cells = [[f"{value:.5f}" for value in row] for row in readings]
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(line(row, cells[row % BLOCK_ROWS]) + "\n" for row in range(rows))


def read_once(reader: str, path: str) -> None:
    """Prints the rows, the processor seconds and the peak memory in MB."""
    if reader == "pandas":
        import pandas

        start = time.process_time()
        rows = len(pandas.read_csv(path))
    else:
        from microbayes_host.logs import Wanted, load_recording

        start = time.process_time()
        rows = len(load_recording([path], [Wanted(name) for name in NAMES]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(rows, time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3))


def measure(reader: str, path: Path, rows: int, repeats: int) -> tuple[float, float]:
    command = [sys.executable, __file__, "--read", reader, str(path)]
    results = [subprocess.check_output(command).split() for _ in range(repeats)]
    if any(int(result[0]) != rows for result in results):
        raise SystemExit(f"{reader} did not read {rows} rows")
    return min((float(seconds), float(peak)) for _, seconds, peak in results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--repeats", type=int, default=3, help="the fastest is reported")
    parser.add_argument("--read", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.read:
        read_once(*arguments.read)
        return
    print("| Log | Rows | File (MB) | Seconds | Peak (MB) | pandas (s) | Ratio |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for shape in arguments.shapes:
            for rows in arguments.rows:
                write_log(path, shape, rows)
                seconds, peak = measure("microbayes", path, rows, arguments.repeats)
                baseline = "- | -"
                if shape != "labelled":
                    theirs = measure("pandas", path, rows, arguments.repeats)[0]
                    baseline = f"{theirs:.2f} | {seconds / theirs:.1f}×"
                size = path.stat().st_size / 1e6
                ours = f"{size:.0f} | {seconds:.2f} | {peak:.0f}"
                print(f"| {shape} | {rows:,} | {ours} | {baseline} |", flush=True)


if __name__ == "__main__":
    main()
