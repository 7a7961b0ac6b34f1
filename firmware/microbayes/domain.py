"""Tells a step that must be refused from a mistake. Loaded when a model first raises."""


def out_of_domain(error: Exception) -> bool:
    """Tell numbers that a model cannot take from a mistake in its code."""
    text = str(error)
    if isinstance(error, ValueError):
        return not text or "domain" in text or "NaN" in text or text.startswith("expected a")
    return "complex" in text if isinstance(error, TypeError) else isinstance(error, ArithmeticError)
