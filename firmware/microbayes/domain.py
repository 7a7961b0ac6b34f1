"""Numbers that a step cannot take, which make it refused, as against mistakes in the code."""

from math import isfinite


def require_finite(*values: float) -> None:
    if not isfinite(sum(values)):
        raise ArithmeticError("a number overflowed, or is missing")


def out_of_domain(error: BaseException) -> bool:
    """Tell numbers that a model cannot take from a mistake in its code."""
    text = str(error)
    if isinstance(error, ValueError):
        return not text or "domain" in text or "NaN" in text or text.startswith("expected a")
    return "complex" in text if isinstance(error, TypeError) else isinstance(error, ArithmeticError)
