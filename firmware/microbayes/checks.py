"""Checks the numbers and matrices that a user gives."""

from math import isfinite

from microbayes import ud

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Sequence
    from typing import Any, TypeVar

    from microbayes.shapes import Covariance, Matrix

    Item = TypeVar("Item")

_SEQUENCES = list, tuple


def vector(values: "Item | Sequence[Item]") -> "Sequence[Item]":
    """One item alone counts as a sequence of it."""
    if isinstance(values, _SEQUENCES):
        return values
    is_array = getattr(values, "shape", None) and not hasattr(values, "rank")
    return listed(values) if is_array else (values,)  # type: ignore[return-value]


def listed(values: "Any") -> "Any":
    """An array of NumPy's or ulab's as lists. Anything else stays as it is."""
    return values.tolist() if hasattr(values, "tolist") and not hasattr(values, "rank") else values


def square(values: "Covariance") -> "Matrix":
    """A fresh matrix from a matrix, a list of variances or one variance."""
    rows: Sequence[Any] = vector(values)
    matrix = []
    for i, row in enumerate(rows):
        if isinstance(row, _SEQUENCES):
            matrix.append(list(row))
        else:
            matrix.append([0.0] * len(rows))
            matrix[i][i] = row
    return matrix


def numbers(name: str, values: "Any") -> "Any":
    """Floats in fresh lists, from lists, tuples or arrays. A function stays as it is."""
    if values is None or callable(values):
        return values
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, (int, float)) and isfinite(values):
        return float(values) or 0.0  # zeros share one object
    try:
        items = [] if isinstance(values, (str, dict)) else list(values)
    except TypeError:
        items = []
    if not items or None in items or any(map(callable, items)):
        raise ValueError(f"{name} holds {values!r} where finite numbers were expected")
    return [numbers(name, value) for value in items]


def count(name: str, values: object, n: int) -> None:
    found = [value for value in vector(values) if isinstance(value, (int, float))]
    if len(found) != n or len(vector(values)) != n:
        raise ValueError(f"{name} must be {n} number(s), in a list or tuple, but it is {values!r}")


def shape(name: str, matrix: object, m: int, n: int) -> None:
    lengths = [len(row) if isinstance(row, _SEQUENCES) else 0 for row in vector(matrix)]
    if lengths != [n] * m:
        found = f"{len(lengths)} row(s) of length {lengths[:9]}" if all(lengths) else "bare numbers"
        raise ValueError(f"{name} must be {m}x{n}, a list of {m} row(s), but it has {found}")


def covariance(name: str, values: object, n: int, definite: bool = False) -> "Matrix":
    matrix = square(numbers(name, values if values is not None else ()))
    shape(name, matrix, n, n)
    kind = "positive definite" if definite else "positive semi-definite"
    for i, row in enumerate(matrix):
        if row[i] < 0 or (definite and row[i] == 0):
            raise ValueError(f"{name} must be {kind}, but the variance [{i}][{i}] is {row[i]}")
        for j in range(i):
            if abs(row[j] - matrix[j][i]) > 1e-5 * (row[i] * matrix[j][j]) ** 0.5:
                raise ValueError(f"{name} must be symmetric, but [{i}][{j}] is not [{j}][{i}]")
    try:
        D = ud.factor(matrix)[1]
        if not definite or all(D[i] > 4 * ud.EPSILON * matrix[i][i] for i in range(n)):
            return matrix
    except ArithmeticError:
        pass
    raise ValueError(f"{name} must be {kind}, but its off-diagonal entries are too large")


def distinct(names: "tuple[object, ...]") -> None:
    for name in names:
        if not isinstance(name, str) or not name:
            raise ValueError(f"a name must be text, but one is {name!r}")
        if names.count(name) > 1:
            raise ValueError(f"the name {name!r} is used twice, or is reserved: change it")


def among(option: str, names: "Sequence[str] | dict[str, Any]", allowed: "tuple[str, ...]") -> None:
    for name in names:
        if name not in allowed:
            raise ValueError(f"{option} names {name!r}, which is not one of {allowed}")
