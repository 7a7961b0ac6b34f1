"""Checks a filter for a million steps, and shows that memory stays flat and P positive definite.

It is `microbayes check` on the log repeated with no reset. It needs Linux, for the host's memory.
"""

import ast
from pathlib import Path

import click
import numpy as np
from tools.benchmark.parts import Setup

from microbayes_host.checking.check import Replay
from microbayes_host.checking.records import Reply
from microbayes_host.devices import Device, open_device
from microbayes_host.logs.rows import EXAMPLE_LOG, EXAMPLE_MODEL, Rows, load_rows
from microbayes_host.models.loading import ModelFile, load_model
from microbayes_host.report.console import describe_check
from microbayes_host.twin.spec import FilterSpec

STAGES = 10
SHORTEST_STAGE = 1000  # the link's batches, which are on the board's heap, first grow to full size
# Growth after the first stage that still counts as flat, in bytes.
BOARD_SLACK, HOST_SLACK = 2048, 2_000_000
SAMPLED = Path(__file__).with_name("board") / "sampled.py"


def least_eigenvalue(P: np.ndarray) -> float:
    """Of P scaled to a unit diagonal, which is above 0 just when P's own is."""
    if not (np.isfinite(P).all() and (P.diagonal() > 0).all()):
        return -np.inf
    scale = P.diagonal() ** -0.5
    return float(np.linalg.eigvalsh(P * np.outer(scale, scale))[0])


def host_bytes() -> int:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024


def repeated(rows: Rows, steps: int) -> Rows:
    index = np.arange(steps) % len(rows)
    dt = rows.dt[index]
    columns = (rows.z[index], rows.u[index], np.arange(steps) == 0, rows.lines[index])
    return Rows(np.cumsum(dt), dt, *columns, truth={}).spooled()


class Soak(Replay):
    def __init__(self, device: Device, file: ModelFile, rows: Rows, engine: str | None) -> None:
        super().__init__(device, file, FilterSpec(), rows, engine)
        self.period = len(rows) // STAGES
        self.least_eigenvalues, self.host_sizes = [np.inf] * STAGES, [0] * STAGES

    def _prepare(self) -> None:
        super()._prepare()
        self._device.execute(
            f"{SAMPLED.read_text()}\nreplay = Sampled(replay, {self.period}, {STAGES})"
        )

    def _take(self, step: int, reply: Reply) -> None:
        super()._take(step, reply)
        stage = step // self.period
        least = least_eigenvalue(reply.P)
        self.least_eigenvalues[stage] = min(self.least_eigenvalues[stage], least)
        if step % 100 == 0:
            self.host_sizes[stage] = max(self.host_sizes[stage], host_bytes())

    def board_sizes(self) -> list[int]:
        return ast.literal_eval(self._device.execute("print(replay.sizes)"))


@click.command()
@click.option("--model", default=EXAMPLE_MODEL)
@click.option("--log", default=str(EXAMPLE_LOG))
@click.option("--device", "spec")
@click.option("--steps", type=click.IntRange(SHORTEST_STAGE * STAGES), default=1_000_000)
@click.pass_obj
def soak(setup: Setup, model: str, log: str, spec: str | None, steps: int) -> None:
    """Memory and P over a million checked steps."""
    engine = setup.engines[0] if setup.engines else None
    file = load_model(model)
    rows = repeated(load_rows(file.model, log), steps - steps % STAGES)
    with open_device(spec) as device:
        replay = Soak(device, file, rows, engine)
        result = replay.run()
        board, host = replay.board_sizes(), replay.host_sizes
    print(f"{describe_check(result)}\n\n    steps  least eigenvalue  board heap  host memory")
    for stage, least in enumerate(replay.least_eigenvalues):
        print(
            f"{(stage + 1) * replay.period:9} {least:17.2e} {board[stage]:9} B "
            f"{host[stage] / 1e6:9.1f} MB"
        )
    failures = {
        "the device and the twin disagree": not result.passed,
        "P is not positive definite": min(replay.least_eigenvalues) <= 0,
        "the board's heap grows": max(board) > board[0] + BOARD_SLACK,
        "the host's memory grows": max(host) > host[0] + HOST_SLACK,
    }
    setup.misses.extend(f"soak: {name}" for name, failed in failures.items() if failed)
