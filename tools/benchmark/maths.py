"""Measures the errors of the float32 `math` routines in native modules."""

from collections.abc import Iterator
from importlib.util import find_spec

import click
import numpy as np
from tools.benchmark.parts import heading, row, skip

from microbayes_host.compiler.native.maths import ROUTINES
from support import maths_errors

_FORMS = {"FPU": {}, "FPU, fused": {"fused": True}, "no FPU": {"fpu": False}}
_BATCH = 1 << 12


def _batches(op: str, stride: int) -> Iterator[tuple[np.ndarray, ...]]:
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


def _worst_errors(op: str, stride: int) -> np.ndarray:
    from support.elementwise import HostRoutine

    arity = 1 + (op in maths_errors.TWO_ARGUMENTS)
    routines = [HostRoutine(op, arity, **form) for form in _FORMS.values()]
    worst = np.zeros(len(routines))
    for batch in _batches(op, stride):
        found = np.array([routine(*batch) for routine in routines])
        worst = np.maximum(worst, maths_errors.errors(op, found, *batch).max(axis=1))
    return np.ceil(worst * 100) / 100


@click.command()
@click.option("--routine", "names", type=click.Choice(list(ROUTINES)), multiple=True)
@click.option("--stride", default=61, type=click.IntRange(1), help="Try every Nth float32.")
def maths(names: tuple[str, ...], stride: int) -> None:
    """Errors of the math routines, compiled for this computer."""
    if not find_spec("llvmlite"):
        skip("maths", "llvmlite is not installed")
        return
    heading("Routine", *_FORMS)
    for op in names or ROUTINES:
        row(f"`{op}`", *(f"{error:.2f}" for error in _worst_errors(op, stride)))


@click.command("rp2040-maths")
@click.option("--arguments", default=1_000_000, help="How many to try for each routine.")
def rp2040_maths(arguments: int) -> None:
    """Errors of the RP2040's own routines, under unicorn."""
    if not (find_spec("llvmlite") and find_spec("unicorn")):
        skip("rp2040-maths", "it needs llvmlite and unicorn")
        return
    from support import rp2040_floats

    heading("Routine", "Largest error, in units of the last place", "unless it is under")
    for op in ("sin", "cos", "exp", "log", "sqrt", "floor"):
        worst = rp2040_floats.worst_error(op, rp2040_floats.arguments(op, arguments))
        row(f"`{op}`", f"{worst:.2f}", rp2040_floats.ABSOLUTE_BOUNDS.get(op, ""))
