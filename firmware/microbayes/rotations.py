"""Rotations as unit quaternions (w, x, y, z), which take a body's axes to the world's.

A rotation's error is a small turn about the world's three axes. `rotate`, `unrotate` and `turn`
know how that error passes through them, so their Jacobians hold no term that only cancels.
"""

from microbayes.dual import Dual
from microbayes.generic_math import generic as math

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.shapes import Numbers, OfState, Vector


def constant(values: "Numbers") -> "Vector":
    """The same numbers, through which no reading corrects a state."""
    return [getattr(value, "value", value) for value in values]


def axes(name: str) -> "tuple[str, ...]":
    """Names for a vector's three states."""
    return name + "_x", name + "_y", name + "_z"


def less(a: "Numbers", b: "Numbers") -> "Vector":
    return [first - second for first, second in zip(a, b)]


def dot(a: "Numbers", b: "Numbers") -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: "Numbers", b: "Numbers") -> "Vector":
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def unit(values: "Numbers") -> "Vector":
    scale = 1 / math.sqrt(sum([value * value for value in values]))
    return [value * scale for value in values]


def inverse(q: "Numbers") -> "Vector":
    return [q[0], -q[1], -q[2], -q[3]]


def product(a: "Numbers", b: "Numbers") -> "Vector":
    """The rotation b, and then a."""
    axis = cross(a[1:], b[1:])
    return [a[0] * b[0] - dot(a[1:], b[1:])] + [
        a[0] * b[k + 1] + b[0] * a[k + 1] + axis[k] for k in range(3)
    ]


def rotate(q: "Numbers", v: "Numbers") -> "Vector":
    """A vector in the body's axes, in the world's."""
    if error := _error(q):
        turned = rotate(constant(q), v)
        return _sum(turned, cross(error, constant(turned)))
    twice = [part + part for part in cross(q[1:], v)]
    return [a + q[0] * b + c for a, b, c in zip(v, twice, cross(q[1:], twice))]


def unrotate(q: "Numbers", v: "Numbers") -> "Vector":
    """A vector in the world's axes, in the body's."""
    if error := _error(q):
        return unrotate(constant(q), _sum(v, cross(constant(v), error)))
    return rotate(inverse(q), v)


def turn(q: "Numbers", angles: "Numbers") -> "Vector":
    """After a turn about the body's own axes. A radian at once comes out 0.05 degrees short."""
    axis, error = _axis(angles), _error(q)
    if not error:
        return unit(product(q, [1.0] + axis))
    q, change, axis = constant(q), [_change(part) for part in axis], constant(axis)
    scale = 2 / (1 + dot(axis, axis))
    own = [part * scale for part in _sum(change, cross(axis, change))]
    return with_error(unit(product(q, [1.0] + axis)), _sum(error, rotate(q, own)))


def after_turn(v: "Numbers", angles: "Numbers") -> "Vector":
    """A vector that keeps its place in the world, in the body's axes after that `turn`."""
    axis = _axis(angles)
    across, scale = cross(v, axis), 2 / (1 + dot(axis, axis))
    return _sum(v, [part * scale for part in _sum(across, cross(across, axis))])


def _axis(angles: "Numbers") -> "Vector":
    """With the length tan(a / 2), from its series."""
    size = dot(angles, angles)
    half = 0.5 + size * (1 / 24 + size * (1 / 240))
    return [angle * half for angle in angles]


def spun(q: "Numbers", angle: float) -> "Vector":
    """After a turn about the world's z."""
    return product([math.cos(angle / 2), 0.0, 0.0, math.sin(angle / 2)], q)


def from_up(up: "Numbers") -> "Vector":
    """The attitude with a yaw of 0 at which the world's z lies along `up` in the body's axes."""
    roll, pitch = _roll(up) / 2, _pitch(up) / 2
    return product(
        [math.cos(pitch), 0.0, math.sin(pitch), 0.0], [math.cos(roll), math.sin(roll), 0.0, 0.0]
    )


def angles_of(k: int) -> "dict[str, OfState]":
    """A model's outputs, for the rotation that begins at state k of a world of east, north and up.

    The yaw is that of the body's x, anticlockwise from east. Its heading is clockwise from north.
    """

    def up(x: "Numbers") -> "Vector":
        return unrotate(x[k : k + 4], (0.0, 0.0, 1.0))

    def ahead(x: "Numbers") -> "Vector":
        return rotate(x[k : k + 4], (1.0, 0.0, 0.0))

    return {
        "roll": lambda x, p: _roll(up(x)),
        "pitch": lambda x, p: _pitch(up(x)),
        "yaw": lambda x, p: math.atan2(ahead(x)[1], ahead(x)[0]),
        "heading": lambda x, p: math.atan2(-ahead(x)[0], -ahead(x)[1]) + math.pi,
    }


def _roll(up: "Numbers") -> float:
    return math.atan2(up[1], up[2])


def _pitch(up: "Numbers") -> float:
    return math.atan2(-up[0], math.sqrt(up[1] * up[1] + up[2] * up[2]))


def _sum(a: "Numbers", b: "Numbers") -> "Vector":
    return [first + second for first, second in zip(a, b)]


def _change(number: "Any") -> "Any":
    """Its slopes, with the value 0."""
    return number.chain(0.0, 1) if isinstance(number, Dual) else 0.0


def with_error(q: "Numbers", error: "list[Any]") -> "Vector":
    """For the filter: q with the slopes of `error`, which is three Duals whose values are 0."""
    parts: list[Any] = product([1.0] + [angle * 0.5 for angle in error], q)
    parts[0].rotation = tuple(parts), tuple(error)
    return parts


def _error(q: "Numbers") -> "Any":
    """What `with_error` was given, if q is its result and no part has been replaced."""
    parts, error = getattr(q[0], "rotation", ((), None))
    return error if all(a is b for a, b in zip(parts, q)) else None


def error_of(q: "Numbers") -> "Vector":
    """For the filter: three numbers that have the slopes of q's error."""
    if error := _error(q):
        return list(error)
    scale = 2 / sum([part * part for part in constant(q)])
    return [part * scale for part in product(q, inverse(constant(q)))[1:]]
