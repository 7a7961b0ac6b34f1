"""What no sensor would give: a wrong unit, a wrong column, or two sensors in one column."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from microbayes_host.logs.guessing import reference_to
from microbayes_host.logs.mends import Mend
from microbayes_host.logs.names import printable
from microbayes_host.logs.table import Column, Kind, Table
from microbayes_host.logs.units import parse_unit

ACCEL, GYRO = ("ax", "ay", "az"), ("gx", "gy", "gz")
_GRAVITY = 9.80665
_ROWS = 30_000
_SPAN = 0.2  # s over which gravity's turn is compared with the gyro's
_FASTEST = 36.0  # rad/s: a gyro's usual range
_FORCES = ("g", "mg", "ft/s^2", *(f"g/{2**k}" for k in range(6, 15)))
_RATES = ("deg/s", "mdps", *(f"deg/s/{k}" for k in (16.4, 32.8, 65.5, 131)))
_MOST_SENSORS = 16


class Oddity(NamedTuple):
    names: tuple[str, ...]
    text: str
    likely: str | None = None  # the unit
    only: Mapping[str, str] = {}

    @property
    def mend(self) -> Mend:
        return Mend(
            units={",".join(self.names): self.likely} if self.likely else {}, only=self.only
        )


def oddities(
    t: np.ndarray, columns: Mapping[str, np.ndarray], units: Mapping[str, str | None]
) -> Iterator[Oddity]:
    """`units` are those that the columns should now be in."""

    def given(names: tuple[str, ...], unit: str) -> np.ndarray | None:
        if not all(name in columns and units.get(name) == unit for name in names):
            return None
        return np.column_stack([columns[name][:_ROWS] for name in names])

    if (pressure := given(("pressure",), "Pa")) is not None:
        yield from _pressure(_size(pressure, 95))
    if (place := given(("lat", "lon"), "deg")) is not None:
        yield from _place(place)
    forces, rates = given(ACCEL, "m/s^2"), given(GYRO, "rad/s")
    if forces is not None:
        yield from _gravity(t[:_ROWS], forces, rates)
    if rates is not None:
        yield from _turning(t[:_ROWS], rates, forces)


def _size(vectors: np.ndarray, percentile: float) -> float:
    lengths = np.linalg.norm(vectors, axis=1)
    lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
    return float(np.percentile(lengths, percentile)) if len(lengths) else 0.0


def _nearest(units: tuple[str, ...], size: float, within: float) -> str | None:
    """The unit of about that size."""
    off = {unit: abs(np.log(parsed.size / size)) for unit in units if (parsed := parse_unit(unit))}
    return min(off, key=off.__getitem__) if min(off.values()) < within else None


def rescaled(likely: str, stated: str) -> str:
    """For a column that was converted from `stated`, and then seemed to be in `likely`."""
    first, second = parse_unit(likely), parse_unit(stated)
    if not (first and second):
        return likely
    size = first.size * second.size
    units, base = (_FORCES, "m/s^2") if first.quantity == "acceleration" else (_RATES, "rad/s")
    if first.quantity not in ("acceleration", "angular rate"):
        return likely
    return _nearest((*units, base), size, 0.2) or f"{size:.3g}*{base}"


def _pressure(size: float) -> Iterator[Oddity]:
    for low, high, unit in ((300, 1100, "hPa"), (30, 110, "kPa")):
        if low <= size < high:
            yield Oddity(("pressure",), f"a size of {size:.6g} is unlikely in Pa", unit)


def _place(place: np.ndarray) -> Iterator[Oddity]:
    place = place[np.isfinite(place).all(axis=1) & place.any(axis=1)]
    if not len(place) or np.median(np.abs(place[:, 0])) < 1e5:
        return
    lat, lon = np.median(place, axis=0)
    fitting = [k for k in (6, 7, 9) if abs(lat) <= 90 * 10**k and abs(lon) <= 180 * 10**k][:2]
    where = " or ".join(f"{lat / 10**k:.6g}, {lon / 10**k:.6g} in deg/1e{k}" for k in fitting)
    text = f"{lat:.0f}, {lon:.0f} cannot be degrees" + f". It may be {where}" * bool(where)
    yield Oddity(("lat", "lon"), text, f"deg/1e{fitting[0]}" if fitting else None)


def _unsteadiness(forces: np.ndarray) -> float:
    """Of their length, as a share of it."""
    return (_size(forces, 75) - _size(forces, 25)) / (_size(forces, 50) or 1)


def _gravity(t: np.ndarray, forces: np.ndarray, rates: np.ndarray | None) -> Iterator[Oddity]:
    if not (size := _size(forces, 50)):
        return
    unsteadiness = _unsteadiness(forces)
    lasting = _lasting(t, forces, rates) if unsteadiness > 0.3 else size
    if unsteadiness > 0.3 and size < 20 * _GRAVITY and 0.4 < lasting / _GRAVITY < 8:
        return  # gravity, under hard shaking
    if size < 0.3 or lasting < 0.35 * size:
        yield Oddity(
            ACCEL,
            "there is no gravity in it. Log the accelerometer itself, not its linear acceleration",
        )
    elif not 0.6 < size / _GRAVITY < (1.6 if unsteadiness < 0.1 else 5):
        likely = _nearest(_FORCES, _GRAVITY / size, 0.2) or f"g/{size:.3g}"
        yield Oddity(ACCEL, f"gravity comes to {size:.6g}, which is unlikely in m/s^2", likely)


def _lasting(t: np.ndarray, forces: np.ndarray, rates: np.ndarray | None) -> float:
    """How much of the force is left in the mean of a calm second. Gravity stays; shaking goes."""
    has = np.isfinite(forces).all(axis=1)
    seconds = np.unique((t[has] - t[0]).astype(int), return_inverse=True)[1]
    counts = np.bincount(seconds)
    means = np.column_stack([np.bincount(seconds, axis) for axis in forces[has].T])
    lengths = np.linalg.norm(means, axis=1) / counts
    turning = np.zeros(len(has)) if rates is None else np.nan_to_num(np.linalg.norm(rates, axis=1))
    is_calm = (np.bincount(seconds, turning[has]) < 2 * counts) & (counts >= 10)
    return float(np.percentile(lengths[is_calm], 75)) if is_calm.any() else _size(forces, 50)


def _turning(t: np.ndarray, rates: np.ndarray, forces: np.ndarray | None) -> Iterator[Oddity]:
    size = _size(rates, 98)
    found = None if forces is None else _against_gravity(t, rates, forces)
    ratio, is_clear, is_still = found or (1.0, False, False)
    if is_clear and not 0.6 < ratio < 1.6:
        likely = _nearest(_RATES, ratio, 0.3) or f"{ratio:.3g}*rad/s" if ratio > 0 else None
        text = f"gravity turns {ratio:.2g} times as fast as it says"
        yield Oddity(
            GYRO, text if likely else f"{text}. Check the order and signs of its axes", likely
        )
    elif size >= _FASTEST:
        yield Oddity(
            GYRO,
            f"a size of {size:.6g} is unlikely in rad/s",
            "deg/s" if size < 2500 else "deg/s/131",
        )
    elif is_still:
        yield Oddity(
            GYRO, f"gravity stands still while it reads {size:.2g}, which cannot be rad/s", "deg/s"
        )


def _against_gravity(
    t: np.ndarray, rates: np.ndarray, forces: np.ndarray
) -> tuple[float, bool, bool] | None:
    """Gravity's turn over the gyro's; whether the two go together; whether gravity stands still."""
    has = np.isfinite(rates).all(axis=1) & np.isfinite(forces).all(axis=1) & forces.any(axis=1)
    t, rates, forces = t[has], rates[has], forces[has]
    if len(t) < 20 or not 0 < (step := float(np.median(np.diff(t)))) < _SPAN:
        return None
    up, width = forces / np.linalg.norm(forces, axis=1)[:, None], max(round(_SPAN / step), 2)
    told = np.cumsum(
        np.cross(up, rates) * np.clip(np.diff(t, prepend=t[0]), 0, _SPAN)[:, None], axis=0
    )
    count = len(t) // width
    if count < 4:
        return None
    seen, said = (
        np.diff(path[: count * width].reshape(count, width, 3).mean(axis=1), axis=0).ravel()
        for path in (up, told)
    )
    if not (said @ said and seen @ seen):
        return (0.0, False, bool(said @ said > (0.35 * _SPAN) ** 2 * (count - 1)))
    ratio, agreement = (
        seen @ said / (said @ said),
        seen @ said / np.sqrt((seen @ seen) * (said @ said)),
    )
    is_brisk = said @ said > (0.35 * _SPAN) ** 2 * (count - 1)
    is_still = is_brisk and seen @ seen < 0.01 * (said @ said) and _unsteadiness(forces) < 0.05
    is_turning = seen @ seen > (0.1 * _SPAN) ** 2 * (count - 1) and count >= 10
    return float(ratio), bool(abs(agreement) > 0.9 and is_turning), bool(is_still)


def shared_columns(table: Table, bound: Mapping[str, Column]) -> Iterator[Oddity]:
    """A column that jumps whenever another, which the model never sees, changes."""
    readings = {
        n: c.values[:2000] for n, c in bound.items() if c.has_numbers and not n.startswith("true_")
    }
    for column in table.columns[:200]:
        labels = column.values[:2000]
        if column in bound.values() or column.kind.is_stamp or len(labels) < 8:
            continue
        if column.kind is Kind.NUMBER and np.isnan(labels).any():
            continue
        kinds, groups = np.unique(labels, return_inverse=True)
        if (
            not 1 < len(kinds) <= min(_MOST_SENSORS, len(labels) // 4)
            or np.mean(np.diff(groups) != 0) < 0.3
        ):
            continue
        jumps = {name: _jumps(values, groups) for name, values in readings.items()}
        # A known value that goes with the label, as a beacon's place does, tells the model.
        is_told = len(jumps) > 1 and any(across > 0 == within for across, within in jumps.values())
        names = tuple(name for name, (across, within) in jumps.items() if across > 5 * within)
        if names and not is_told:
            shown = [printable(kind) if isinstance(kind, str) else f"{kind:.15g}" for kind in kinds]
            text = (
                f'it jumps whenever "{column.title}" changes ({", ".join(shown)}), so the rows are '
                "of several sensors. Pass --only to keep one"
            )
            yield Oddity(names, text, only={reference_to(table, column): shown[0]})


def _jumps(values: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """Its usual change from one group to another, and from a group's row to its next."""
    has = np.isfinite(values)
    values, groups = values[has], groups[has]
    order = np.argsort(groups, kind="stable")
    across = np.abs(np.diff(values))[np.diff(groups) != 0]
    within = np.abs(np.diff(values[order]))[np.diff(groups[order]) == 0]
    return (
        (float(np.median(across)), float(within.mean()))
        if len(across) > 3 < len(within)
        else (0.0, 1.0)
    )
