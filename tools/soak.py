"""Runs a filter for a million steps, and shows that memory stays flat and P positive definite.

    python tools/soak.py [MODEL LOG] [--device DEVICE] [--engine ENGINE] [--steps N]

The log is replayed over and over with no reset. Every step crosses the link, and its P comes back.
"""

import resource
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import click
import numpy as np

from microbayes_host.devices import Device, open_device
from microbayes_host.filters import FilterSpec
from microbayes_host.harness.engines import choose_engine, install
from microbayes_host.models import load_model
from microbayes_host.rows import EXAMPLE_LOG, EXAMPLE_MODEL, Rows, load_rows

STAGES = 10
BATCH = 500
# Growth after the first stage that still counts as flat, in bytes.
BOARD_SLACK, HOST_SLACK = 2048, 2_000_000

HANDLER = """
from array import array
def step(record):
    values = list(array("f", record))
    completed = f.step(values[1 + INPUTS:], values[1:1 + INPUTS] or None, values[0])
    reply = array(REAL, [completed])
    for k, row in enumerate(f.P):
        reply.extend(array(REAL, row[:k + 1]))
    return reply
"""


@dataclass
class Stage:
    steps: int
    refused: int = 0
    # The least eigenvalue of P scaled to a unit diagonal, which is above 0 just when P's is.
    least_eigenvalue: float = np.inf
    board_bytes: int = 0
    host_bytes: int = 0


def least_eigenvalue(triangles: np.ndarray, size: int) -> float:
    P = np.zeros((len(triangles), size, size))
    rows, columns = np.tril_indices(size)
    P[:, rows, columns] = triangles
    variances = P.diagonal(axis1=1, axis2=2)
    if not (np.isfinite(P).all() and (variances > 0).all()):
        return -np.inf
    scale = variances**-0.5
    return float(np.linalg.eigvalsh(P * scale[:, :, None] * scale[:, None, :]).min())


def peak_host_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def soak(device: Device, rows: Rows, size: int, steps: int) -> Iterator[Stage]:
    """The device holds the filter as `f`."""
    real = "d" if device.info.float_bits == 64 else "f"
    device.execute(f"INPUTS, REAL = {rows.u.shape[1]}, {real!r}{HANDLER}")
    table = np.column_stack([rows.dt, rows.u, rows.z]).astype("<f4")
    records = cycle([row.tobytes() for row in table])
    for number in range(1, STAGES + 1):
        stage = Stage(number * (steps // STAGES))
        replies = device.stream("step", islice(records, steps // STAGES))
        while batch := list(islice(replies, BATCH)):
            numbers = np.frombuffer(b"".join(batch), real).reshape(len(batch), -1)
            stage.refused += int((numbers[:, 0] == 0).sum())
            least = least_eigenvalue(numbers[:, 1:], size)
            stage.least_eigenvalue = min(stage.least_eigenvalue, least)
        stage.board_bytes = int(device.execute("import gc; gc.collect(); print(gc.mem_alloc())"))
        stage.host_bytes = peak_host_bytes()
        yield stage


@click.command(help=__doc__)
@click.argument("model", default=EXAMPLE_MODEL)
@click.argument("log", default=EXAMPLE_LOG)
@click.option("--device", "spec")
@click.option("--engine")
@click.option("--steps", type=click.IntRange(STAGES), default=1_000_000)
def main(model: str, log: str, spec: str | None, engine: str | None, steps: int) -> None:
    file, began = load_model(model), time.monotonic()
    rows = load_rows(file.model, log)
    stages = []
    with open_device(spec) as device:
        chosen = choose_engine(device.info, file, FilterSpec(), engine)
        install(device, file, FilterSpec(), chosen)
        click.echo(f"{file.name} on {device.info.name}: {chosen.name}, float{chosen.float_bits}")
        click.echo("    steps  refused  least eigenvalue  board heap  host peak  seconds")
        for stage in soak(device, rows, len(file.model.states), steps):
            stages.append(stage)
            click.echo(
                f"{stage.steps:9} {stage.refused:8} {stage.least_eigenvalue:17.2e} "
                f"{stage.board_bytes:9} B {stage.host_bytes / 1e6:7.1f} MB "
                f"{time.monotonic() - began:8.0f}"
            )
    first, last = stages[0], stages[-1]
    failures = {
        "P is not positive definite": min(s.least_eigenvalue for s in stages) <= 0,
        "the board's heap grows": last.board_bytes > first.board_bytes + BOARD_SLACK,
        "the host's memory grows": last.host_bytes > first.host_bytes + HOST_SLACK,
    }
    found = [name for name, failed in failures.items() if failed]
    click.echo(f"FAIL: {', '.join(found)}" if found else "PASS")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
