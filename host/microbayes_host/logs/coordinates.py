"""Latitude and longitude as receivers write them: 4807.038 is 48 degrees and 7.038 minutes."""

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs.table import Column, Kind, Table
from microbayes_host.logs.units import hemisphere_of


def from_degrees_and_minutes(packed: np.ndarray) -> np.ndarray:
    """NaN where the minutes are 60 or more."""
    with np.errstate(invalid="ignore"):
        degrees, minutes = np.divmod(np.abs(packed), 100)
    return np.where(minutes < 60, np.copysign(degrees + minutes / 60, packed), np.nan)


def with_hemisphere(degrees: np.ndarray, table: Table, column: Column) -> np.ndarray:
    """N, S, E or W stands in the column's name, after its values, or in the next column."""
    is_negative = np.full(len(degrees), hemisphere_of(column.name.unit or "") == -1)
    for beside in table.columns[table.columns.index(column) + 1 :][:1]:
        letters = set(beside.values) - {""} if beside.kind is Kind.TEXT else {""}
        if letters <= {"N", "S"} or letters <= {"E", "W"}:
            is_negative |= np.isin(beside.values, ["S", "W"])
    return np.where(is_negative, -np.abs(degrees), degrees)


def _on_earth(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    return (np.abs(lat) <= 90) & (np.abs(lon) <= 360)


def check_degrees(lat: np.ndarray, lon: np.ndarray, source: str) -> None:
    """Refuses a log in which no row is a place. Some may be none, while a receiver has no fix."""
    given = np.isfinite(lat) & np.isfinite(lon) & ((lat != 0) | (lon != 0))
    lat, lon = lat[given], lon[given]
    if not len(lat):
        raise InputError(
            f"{source} has no fix: lat and lon are empty or 0, 0 in every row. "
            "Check --map and --unit, or record again under open sky."
        )
    if _on_earth(lat, lon).any():
        return
    found = f"In {source}, lat and lon such as {lat[-1]:.10g}, {lon[-1]:.10g} cannot be degrees."
    if _on_earth(from_degrees_and_minutes(lat), from_degrees_and_minutes(lon)).mean() > 0.5:
        raise InputError(
            f"{found} They look like degrees and minutes (ddmm.mmmm). Pass --unit lat,lon=ddmm."
        )
    raise InputError(
        f"{found} Pass --unit lat,lon=UNIT, such as deg/1e7, or --map if they are swapped."
    )
