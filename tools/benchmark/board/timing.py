"""Times a step function over a list of arguments."""

import gc
from time import ticks_diff, ticks_us  # type: ignore[attr-defined]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    class Contender(Protocol):
        step: Callable[..., object]


def _run(f: "Contender", readings: list, motion: tuple) -> None:
    if motion:
        u, dt = motion
        for z in readings:
            f.step(z, u, dt)
    else:
        for z in readings:
            f.step(z)


def measure(f: "Contender", readings: list, motion: tuple, rounds: int) -> tuple:
    """Mean and slowest microseconds, and heap bytes, for a step with its loop and call.

    The mean has the garbage collector's share in it, if the run is long enough to fill the heap.
    """
    _run(f, readings[:2], motion)
    one = readings[2:3]
    gc.collect()
    before = gc.mem_alloc()  # type: ignore[attr-defined]
    _run(f, one, motion)
    heap = gc.mem_alloc() - before  # type: ignore[attr-defined]
    many = readings * rounds
    gc.collect()
    began = ticks_us()
    _run(f, many, motion)
    mean = ticks_diff(ticks_us(), began) / len(many)
    slowest = 0
    u, dt = motion or (None, None)
    for z in many:
        began = ticks_us()
        f.step(z, u, dt) if motion else f.step(z)
        slowest = max(slowest, ticks_diff(ticks_us(), began))
    return mean, slowest, heap


def held() -> int:
    gc.collect()
    return gc.mem_alloc()  # type: ignore[attr-defined]
