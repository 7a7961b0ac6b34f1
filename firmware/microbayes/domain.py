"""Numbers that a step cannot take, which make it refused, as against mistakes in the code."""

from math import isfinite

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence
    from typing import Any

OUTSIDE = object()


def require_finite(*values: float) -> None:
    if not isfinite(sum(values)):
        raise ArithmeticError("a number overflowed, or is missing")


def out_of_domain(error: BaseException) -> bool:
    """Tell numbers that a model cannot take from a mistake in its code."""
    text = str(error)
    if isinstance(error, ValueError):
        return not text or "domain" in text or "NaN" in text or text.startswith("expected a")
    if isinstance(error, TypeError):
        return "complex" in text
    return isinstance(error, (ArithmeticError, IndexError))


def at_a_made_up_point(function: "Callable[..., Any]", arguments: "Sequence[Any]") -> "Any":
    """The function's result, or OUTSIDE. An index past x, u or known is a mistake at any point."""
    try:
        return function(*arguments)
    except Exception as error:
        padded = [a + [1.0] * 8 if isinstance(a, list) else a for a in arguments]
        is_mistake = isinstance(error, IndexError) and _has_every_index(function, padded)
        if is_mistake or not out_of_domain(error):
            raise
    return OUTSIDE


def _has_every_index(function: "Callable[..., Any]", arguments: "Sequence[Any]") -> bool:
    try:
        function(*arguments)
    except Exception as error:
        return out_of_domain(error) and not isinstance(error, IndexError)
    return True


def attempt(function: "Callable[..., object]", *arguments: object) -> bool:
    """Whether the call stayed in its domain. It must change nothing before it may fail."""
    try:
        function(*arguments)
    except Exception as error:
        if not out_of_domain(error):
            raise
        return False
    return True
