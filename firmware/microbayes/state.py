"""Saves and restores a filter's state, for deep sleep. It needs no other part of the library.

The format is the same on every engine. docs/on-the-board.md gives its layout.
"""

import os
from binascii import crc32
from math import exp
from struct import calcsize, pack, pack_into, unpack, unpack_from

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

# The mark, the version, a float's struct code, the kind, the particles, the model's fingerprint.
_HEADER = "<3sBBBHI"
_MARK = b"MBS"
# Version 2 adds a tail. A state whose tail would say nothing new is still written as version 1.
_VERSION = 2
_LATER = "the state was saved by a later microbayes: deploy that one"
_KINDS = ("KalmanFilter", "ParticleFilter", "InformationFilter", "FixedGainFilter", "GridFilter")
_COUNTERS = ("skipped", "rejected", "recovered", "refused")


def save(f: "Any", path: "str | None" = None) -> bytearray:
    """Return the state. With a path, also replace that file, whole or not at all."""
    real = "f" if 1.0 + 2.0**-30 == 1.0 else "d"
    identity, parts, tail = _identity(f), _parts(f, real), _tail(f, real)
    if _flat(tail) == _implied_tail(f, tail, parts[1][1]):
        tail = []
    parts += tail
    data = bytearray(_size(parts))
    pack_into(_HEADER, data, 0, _MARK, _VERSION if tail else 1, ord(real), *identity)
    offset = calcsize(_HEADER)
    for code, values in parts:
        for value in values:
            pack_into(code, data, offset, value)
            offset += calcsize(code)
    pack_into("<I", data, offset, crc32(memoryview(data)[:offset]))
    if path:
        with open(path + ".new", "wb") as file:
            file.write(data)
        getattr(os, "replace", os.rename)(path + ".new", path)
    return data


def restore(f: "Any", source: "Any") -> bool:
    """Take the state from bytes, or from the file at a path. False: nothing was saved.

    A damaged state, or another filter's, raises ValueError and leaves `f` as it was.
    """
    # Empty memory holds no state yet, but `save` never leaves an empty file.
    data = _read(source) if isinstance(source, str) else source or None
    if data is None:
        return False
    real = _check(f, data)
    head, tail = _parts(f, real), _tail(f, real)
    if data[3] > 1 and len(data) == _size(head):
        raise ValueError(_LATER)
    if len(data) < _size(head) or (data[3] == 1 and len(data) != _size(head)):
        raise ValueError("the saved state is another model's")
    # With another gate or `precise`, the tail is of no use, and what it held is soon learnt again.
    has_tail = len(data) == _size(head + tail)
    if _is_compiled(f) and hasattr(f, "_U"):
        _check_pattern(f, data, head[-1][0], _size(head) - 4)
    offset = calcsize(_HEADER)
    for code, values in head + (tail if has_tail else []):
        for k in range(len(values)):
            values[k] = unpack_from(code, data, offset)[0]
            offset += calcsize(code)
    if not has_tail:
        implied = iter(_implied_tail(f, tail, head[1][1]))
        for code, values in tail:
            for k in range(len(values)):
                values[k] = (int if code == "<i" else float)(next(implied))
    _settle(f, head[0][1], head[-1][1])
    return True


def _read(path: str) -> "bytes | None":
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        if error.args[0] != 2:  # ENOENT
            raise
        return None


def _check(f: "Any", data: "Any") -> str:
    """Refuse what `f` cannot take. Return the struct code of the floats."""
    if len(data) < calcsize(_HEADER) + 4 or bytes(data[:3]) != _MARK:
        raise ValueError("this is no saved state")
    if crc32(memoryview(data)[:-4]) != unpack_from("<I", data, len(data) - 4)[0]:
        raise ValueError("the saved state is damaged")
    _, version, real, kind, particles, fingerprint = unpack_from(_HEADER, data)
    if version > _VERSION:
        raise ValueError(_LATER)
    ours = _identity(f)
    if fingerprint != ours[2]:
        raise ValueError("the saved state is another model's")
    if kind != ours[0]:
        raise ValueError("the saved state is another kind of filter's")
    if particles != ours[1]:
        raise ValueError(f"the saved state has {particles} particles, and this filter {ours[1]}")
    return chr(real)


def _check_pattern(f: "Any", data: "Any", code: str, end: int) -> None:
    """A compiled filter keeps only the entries of U that its model can fill."""
    start = end - len(f._U) * calcsize(code)
    for k in range(len(f._U)):
        if (
            unpack_from(code, data, start + k * calcsize(code))[0]
            and not _constant(f._pattern) >> k & 1
        ):
            raise ValueError("the saved P links states that this build keeps apart")


def _fingerprint(model: "Any") -> int:
    """Of what gives a state its meaning: the names, and F and H where they are plain matrices."""
    groups = (model.states, model.inputs, model.readings, model.known, model.feedback)
    total = crc32(";".join(",".join(names) for names in groups).encode())
    for name in "FH":
        matrix = getattr(model, name, None)
        for row in matrix if isinstance(matrix, (list, tuple)) else ():
            for entry in row:
                # Rounded to 8 bits, since boards parse a number's last digits differently.
                bits = unpack("<I", pack("<f", entry or 0.0))[0]
                total = crc32(pack("<H", bits + 0x8000 >> 16), total)
    return total


def _constant(value: "Any") -> int:
    """A module built by 0.1.0 has a method for it."""
    return value() if callable(value) else value


def _is_compiled(f: "Any") -> bool:
    return not hasattr(f, "model")


def _kind(family: type) -> int:
    """An unscented filter is a Kalman filter by descent, and holds the same numbers."""
    while family.__name__ not in _KINDS:
        if not family.__bases__:
            raise TypeError("give a microbayes filter")
        family = family.__bases__[0]
    return _KINDS.index(family.__name__)


def _identity(f: "Any") -> tuple:
    kind, particles = _kind(type(f)), f.n if hasattr(f, "particles") else 0
    return kind, particles, _constant(f._fingerprint) if _is_compiled(f) else _fingerprint(f.model)


def _size(parts: list) -> int:
    return calcsize(_HEADER) + sum(calcsize(code) * len(values) for code, values in parts) + 4


def _parts(f: "Any", real: str) -> list:
    """Each struct code with its values. The first and last may be copies: see _settle."""
    compiled, real = _is_compiled(f), "<" + real
    counts = [getattr(f, name) for name in _COUNTERS]
    parts: list = [
        ("<i", [f._starting[1] if compiled else f._starting] + counts),
        ("<i", _streaks(f)),
        ("<B", f._outcomes if compiled else f.outcomes),
        (real, getattr(f, "_feedback", ())),
        (real, f.x),
    ]
    if hasattr(f, "particles"):
        parts[0][1].append(f.resampled)
        parts.append(("<H", f._generator if compiled else f._cloud.generator.state))
        arrays = f.particles + [f._log_weights if compiled else f._cloud.log_weights]
        return parts + [(real, values) for values in arrays + [[f.log_likelihood, f.log_evidence]]]
    prefix = "_" if compiled else ""
    arrays = [getattr(f, prefix + name) for name in ("innovations", "innovation_variances")]
    if hasattr(f, "_U"):
        arrays += [f._D, f._U if compiled else sum(f._U, [])]
    return parts + [(real, values) for values in arrays]


def _health(f: "Any") -> list:
    """The lists of floats, with the strikes first; then the probations and the unsettled flags."""
    if _is_compiled(f):
        return [f._records, f._probation, f._unsettled] if hasattr(f, "_records") else []
    return f._health.lists() if f._health else []


def _streaks(f: "Any") -> "Any":
    """Version 1's count of rejections for each reading. A module built by 0.1.0 keeps its own."""
    health, m = _health(f), len(f.outcomes)
    return getattr(f, "_streaks", None) or [int(health[0][k]) if health else 0 for k in range(m)]


def _tail(f: "Any", real: str) -> list:
    health, carry = _health(f), getattr(f, "_carry", ())
    floats = health[:-2] + ([carry] if len(carry) else [])
    kept = getattr(f, "_kept", [])  # by an error-state filter
    floats += [kept] if len(kept) and _is_compiled(f) else kept
    return [("<" + real, values) for values in floats] + [("<i", values) for values in health[-2:]]


def _flat(parts: list) -> list:
    return [value for _, values in parts for value in values]


def _implied_tail(f: "Any", tail: list, streaks: list) -> list:
    """What version 1 tells of the tail: it begins with the strikes, and ends with their flags."""
    implied = [0] * len(_flat(tail))
    for k, streak in enumerate(streaks if _health(f) else ()):
        implied[k] = streak % (1 << 29)  # that much stood for a fixed gain's open gate
        implied[k - len(streaks)] = int(implied[k] > 0)
    return implied


def _settle(f: "Any", counts: list, last: "Any") -> None:
    """Put back the parts that were copies, and work out what follows from the log weights."""
    if _is_compiled(f):
        f._starting[1] = counts[0]
        for k, count in enumerate(counts[1:]):
            f._counts[k] = count
        if hasattr(f, "particles"):
            _weigh(f)
            f._summary[2], f._summary[4] = last
        return
    for name, count in zip(("_starting",) + _COUNTERS + ("resampled",), counts):
        setattr(f, name, count)
    if hasattr(f, "particles"):
        f._cloud.normalise()
        f.log_likelihood, f.log_evidence = last
    elif hasattr(f, "_U"):
        f._U = [last[j * (j - 1) // 2 : j * (j + 1) // 2] for j in range(len(f._D))]


def _weigh(f: "Any") -> None:
    logs = f._log_weights
    total = squares = 0.0
    heaviest = 0
    for i, value in enumerate(logs):
        f._weights[i] = weight = exp(value)
        total += weight
        squares += weight * weight
        if value > logs[heaviest]:
            heaviest = i
    f._summary[0], f._summary[1], f._heaviest[0] = total, total * total / squares, heaviest
