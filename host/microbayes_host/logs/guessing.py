"""Suggests columns for names that no title gives away. Nothing is bound without the user's word."""

from collections.abc import Sequence

import numpy as np

from microbayes_host.logs.table import Column, Table

_ACCEL, _GYRO = ([letter + axis for axis in "xyz"] for letter in "ag")
_GRAVITIES = (1, 9.81, 1000, 256, 2048, 4096, 8192, 16384)


def reference_to(table: Table, column: Column) -> str:
    """For --map."""
    return column.title if column.title.isidentifier() else str(table.columns.index(column) + 1)


def guess_columns(table: Table, free: Sequence[Column], names: Sequence[str]) -> dict[str, str]:
    numbers = [column for column in free if column.has_numbers]
    found: dict[str, Column] = {}
    if set(_ACCEL) <= set(names) and (accel := _steadiest_triple(numbers)):
        found |= zip(_ACCEL, accel, strict=True)
    if set(_GYRO) <= set(names):
        beside = [column for column in numbers if column not in found.values()]
        triples = [beside[k : k + 3] for k in range(len(beside) - 2)]
        if gyro := _gyro_among(table, triples, list(found.values())):
            found |= zip(_GYRO, gyro, strict=True)
    if {"lat", "lon"} <= set(names):
        found |= _place_among([column for column in numbers if column not in found.values()])
    return {name: reference_to(table, column) for name, column in found.items()}


def _lengths(triple: Sequence[Column]) -> np.ndarray:
    lengths = np.linalg.norm([column.values[:5000] for column in triple], axis=0)
    return np.append(lengths[np.isfinite(lengths)], 1e-30)


def _steadiest_triple(columns: list[Column]) -> list[Column] | None:
    """Three in a row whose length stays near one of gravity's usual sizes."""

    def strangeness(triple: list[Column]) -> float:
        lengths = _lengths(triple)
        size = max(float(np.median(lengths)), 1e-30)
        off = min(abs(np.log(size / gravity)) for gravity in _GRAVITIES)
        # With most of gravity on one axis, a triple that is shifted by a column fits as well.
        third = (len(columns) - columns.index(triple[0])) % 3 and columns.index(triple[0]) % 3
        return float(off + np.median(np.abs(lengths / size - 1)) + 0.05 * bool(third))

    best = min((columns[k : k + 3] for k in range(len(columns) - 2)), key=strangeness, default=None)
    return best if best and strangeness(best) < 0.3 else None


def _gyro_among(
    table: Table, triples: list[list[Column]], accel: list[Column]
) -> list[Column] | None:
    """Three in a row that are nearest the accelerometer's, and have no steady level among them."""
    place = table.columns.index

    def unlikeliness(triple: list[Column]) -> tuple[bool, int]:
        has_level = any(abs(np.nanmean(c.values)) > 100 * np.nanstd(c.values) > 0 for c in triple)
        return has_level, abs(place(triple[0]) - place(accel[0]) - 1) if accel else 0

    in_a_row = [triple for triple in triples if place(triple[2]) - place(triple[0]) == 2]
    return min(in_a_row, key=unlikeliness, default=None)


def _place_among(columns: list[Column]) -> dict[str, Column]:
    """Two in a row that change little, in their fifth decimal or beyond."""

    def is_angle(column: Column, most: float) -> bool:
        values = column.values[np.isfinite(column.values) & (column.values != 0)]
        is_fine = len(values) and (values.round(4) != values).any()
        return bool(is_fine and np.abs(values).max() <= most and np.ptp(values) < 3)

    for lat, lon in zip(columns, columns[1:], strict=False):
        if is_angle(lat, 90) and is_angle(lon, 180):
            return {"lat": lat, "lon": lon}
    return {}
