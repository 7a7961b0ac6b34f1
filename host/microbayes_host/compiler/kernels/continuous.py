"""Lets a ContinuousModel compile: how often its step is doubled is known only on the board."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from microbayes import continuous
from microbayes_host.compiler.ir.symbols import Number, Symbol

_plain = continuous._by_doubling


def _each(function: Callable[..., Any], *steps: Any) -> Any:
    if isinstance(steps[0], list):
        return [_each(function, *parts) for parts in zip(*steps, strict=True)]
    return function(*steps)


def _by_doubling(size: Number, matrices: tuple, dt: Number, terms: int) -> list:
    if not isinstance(size, Symbol):
        return _plain(size, matrices, dt, terms)
    b = size.builder
    b.require_finite(size)
    share = b.cell(1.0, "share")
    with b.loop_while(lambda: size * share.value > continuous.SHORT):
        share.value *= 0.5
    short = continuous._series(matrices, dt * share.value, terms)
    cells = _each(lambda value: b.cell(b.as_float(value)), short)
    with b.loop_while(lambda: share.value < 1.0):
        doubled = continuous._twice(_each(lambda cell: cell.value, cells))
        _each(lambda cell, value: setattr(cell, "value", value), cells, doubled)
        share.value *= 2.0
    return _each(lambda cell: cell.value, cells)


def doubling_in_loops() -> Any:
    """A context in which to trace a model."""
    return patch.object(continuous, "_by_doubling", _by_doubling)
