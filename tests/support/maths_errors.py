"""Arguments for the float32 `math` routines, and their errors against NumPy's float64."""

import numpy as np

TWO_ARGUMENTS = ("atan2", "pow")
_SPECIAL = [0, 1e-45, 1e-39, 1.1754944e-38, 0.5, 1, 2, 3, 2**23 + 1, 2**24, 1e30, 3.4028235e38]
SPECIAL = np.float32([sign * x for x in (*_SPECIAL, np.inf, np.nan) for sign in (1, -1)])


def every_pair(values):
    return np.repeat(values, len(values)), np.tile(values, len(values))


def any_floats(random, count):
    return random.integers(0, 2**32, count, dtype=np.uint32).view(np.float32)


def pairs(op, random, count):
    """A third are any bits; the rest give results that are neither trivial nor out of range."""
    first, second = any_floats(random, count), any_floats(random, count)
    third = count // 3
    first[:third] = random.uniform(-2, 2, third)
    with np.errstate(all="ignore"):
        chosen = first[: 2 * third]
        if op == "atan2":
            second[: 2 * third] = chosen * np.tan(random.uniform(-np.pi, np.pi, 2 * third))
        else:
            exponent = random.uniform(-104, 89, 2 * third) / np.log(abs(chosen))
            second[: 2 * third] = np.where(chosen < 0, np.round(exponent), exponent)
    return first, second


def errors(op, found, *arguments):
    """In units of the last place of the exact result. A wrong sign or NaN counts as infinite."""
    with np.errstate(all="ignore"):
        exact = getattr(np, op)(*(argument.astype(np.float64) for argument in arguments))
        # Infinity counts as the next float after the largest.
        wanted, got = (np.clip(x, -(2.0**128), 2.0**128) for x in (exact, found.astype(np.float64)))
        power = (abs(wanted).view(np.int64) & 0x7FF << 52).view(np.float64)
        error = abs(got - wanted) / (np.clip(power, 2.0**-126, 2.0**127) * 2.0**-23)
    error[np.isnan(error) | (np.signbit(got) != np.signbit(wanted))] = np.inf
    error[np.isnan(exact) & np.isnan(found)] = 0
    return error
