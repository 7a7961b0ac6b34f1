"""Times whole commands, here and in another checkout."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import click
from tools.benchmark import ROOT
from tools.benchmark.parts import Setup, heading, row, skip

from microbayes_host.logs.rows import EXAMPLE_LOG

_FOLDERS = ("firmware", "shared_spec", "host")


def cpu_seconds(checkout: Path, arguments: Sequence[str], scratch: str) -> float:
    """Of the command and all that it starts, the device included."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(checkout / folder) for folder in _FOLDERS),
        # An installed package has its bytecode, so each checkout gets its own, out of its way.
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": scratch,
    }
    command = [sys.executable, "-m", "microbayes_host", *arguments]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise click.ClickException(f"{command} failed in {checkout}:\n{done.stdout}{done.stderr}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@click.command()
@click.option(
    "--baseline",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    metavar="FOLDER",
    help="Another checkout, to compare with.",
)
@click.option("--repeats", type=click.IntRange(1), default=3, help="The median is reported.")
@click.pass_obj
def host(setup: Setup, baseline: Path | None, repeats: int) -> None:
    """CPU time of check, run and --help, as whole processes."""
    if baseline and not (baseline / "host/microbayes_host").is_dir():
        # Python would quietly time the installed package in its place.
        raise click.UsageError(f"{baseline} has no host/microbayes_host. Give a checkout's root.")
    checkouts = [ROOT, baseline] if baseline else [ROOT]
    log = (setup.data / "imu_broad.csv").resolve()
    lines = [["--help"]]
    if log.is_file():
        lines += [["run", "tilt", str(log)], ["check", "tilt", str(log)]]
    else:
        skip("run and check", f"there is no {log}; pass --data")
    if not baseline:
        skip("the ratios", "no --baseline was given")
    heading("Command", "CPU seconds", *(["Baseline", "Times faster"] if baseline else []))
    with tempfile.TemporaryDirectory() as scratch:
        for line in lines:
            warm_up = [str(EXAMPLE_LOG) if word == str(log) else word for word in line]
            for checkout in checkouts:
                cpu_seconds(checkout, warm_up, scratch)
            rounds = [[cpu_seconds(c, line, scratch) for c in checkouts] for _ in range(repeats)]
            cells = [f"{median(times):.2f}" for times in zip(*rounds, strict=True)]
            if baseline:
                cells.append(f"{median(theirs / ours for ours, theirs in rounds):.1f}x")
            row(f"`{' '.join(line[:2])}`", *cells)
