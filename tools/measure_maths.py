"""Measures the error of each float32 `math` routine, and prints the table of docs/maths.md."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from microbayes_host.compiler.native.maths import ROUTINES

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import maths_errors  # noqa: E402
from support.elementwise import HostRoutine  # noqa: E402

_FORMS = {"FPU": {}, "FPU, fused": {"fused": True}, "no FPU": {"fpu": False}}
_BATCH = 1 << 12


def _batches(op: str, stride: int) -> Iterator[tuple[Any, ...]]:
    if op in maths_errors.TWO_ARGUMENTS:
        random = np.random.default_rng(1)
        yield maths_errors.every_pair(maths_errors.SPECIAL)
        for _ in range(0, 2**32, _BATCH * stride):
            yield maths_errors.pairs(op, random, _BATCH)
        return
    yield (maths_errors.SPECIAL,)
    for start in range(0, 2**32, _BATCH * stride):
        patterns = np.arange(start, min(start + _BATCH * stride, 2**32), stride)
        yield (patterns.astype(np.uint32).view(np.float32),)


def _row(op: str, stride: int) -> str:
    arity = 1 + (op in maths_errors.TWO_ARGUMENTS)
    routines = [HostRoutine(op, arity, **form) for form in _FORMS.values()]
    worst = np.zeros(len(routines))
    for batch in _batches(op, stride):
        found = np.array([routine(*batch) for routine in routines])
        worst = np.maximum(worst, maths_errors.errors(op, found, *batch).max(axis=1))
    return f"| `{op}` | {' | '.join(f'{np.ceil(error * 100) / 100:.2f}' for error in worst)} |"


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(ROUTINES)))
@click.option("--stride", default=1, type=click.IntRange(1), help="Try every Nth float32 only.")
def main(names: tuple[str, ...], stride: int) -> None:
    click.echo(f"| Routine | {' | '.join(_FORMS)} |\n{'|---' * (1 + len(_FORMS))}|")
    for op in names or ROUTINES:
        click.echo(_row(op, stride))


if __name__ == "__main__":
    main()
