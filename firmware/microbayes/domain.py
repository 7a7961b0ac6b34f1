"""Numbers that a step cannot take, which make it refused, as against mistakes in the code."""

from math import isfinite

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable


def require_finite(*values: float) -> None:
    if not isfinite(sum(values)):
        raise ArithmeticError("a number overflowed, or is missing")


def out_of_domain(error: BaseException) -> bool:
    """Tell numbers that a model cannot take from a mistake in its code."""
    text = str(error)
    if isinstance(error, ValueError):
        return not text or "domain" in text or "NaN" in text or text.startswith("expected a")
    return "complex" in text if isinstance(error, TypeError) else isinstance(error, ArithmeticError)


def attempt(function: "Callable[..., object]", *arguments: object) -> bool:
    """Whether the call stayed in its domain. It must change nothing before it may fail."""
    try:
        function(*arguments)
    except Exception as error:
        if not out_of_domain(error):
            raise
        return False
    return True
