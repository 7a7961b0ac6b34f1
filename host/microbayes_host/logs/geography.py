"""Latitude and longitude to metres from each run's first fix, and back, in float64."""

from dataclasses import dataclass

import numpy as np

from microbayes.geo import _metres_per_degree
from microbayes_host.files import spool


def is_fix(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Receivers and their libraries print 0, 0 or an impossible angle until they have a fix."""
    return (np.abs(lat) <= 90) & (np.abs(lon) <= 360) & ((lat != 0) | (lon != 0))


def _wrapped(lon: np.ndarray) -> np.ndarray:
    return lon - 360 * np.round(lon / 360)


@dataclass(frozen=True)
class Plane:
    """For each row: its origin, and the metres in a degree there. NaN before a run's first fix."""

    lat: np.ndarray
    lon: np.ndarray
    east_scale: np.ndarray
    north_scale: np.ndarray

    @classmethod
    def at_first_fixes(cls, lat: np.ndarray, lon: np.ndarray, starts: np.ndarray) -> "Plane":
        fixes, runs = np.flatnonzero(is_fix(lat, lon)), np.cumsum(starts)
        origins = np.full((4, len(lat)), np.nan)
        for row in fixes[np.unique(runs[fixes], return_index=True)[1]]:
            end = np.searchsorted(runs, runs[row], side="right")
            origins.T[row:end] = lat[row], lon[row], *_metres_per_degree(lat[row])
        return cls(*origins)

    def from_the_first_row(self, starts: np.ndarray) -> "Plane":
        """With each run's origin in the rows before its first fix too."""
        lasts = np.r_[np.flatnonzero(starts)[1:], len(starts)] - 1
        return Plane(*(values[lasts[np.cumsum(starts) - 1]] for values in vars(self).values()))

    def metres(self, lat: np.ndarray, lon: np.ndarray) -> dict[str, np.ndarray]:
        lat, lon = np.where(is_fix(lat, lon), [lat, lon], np.nan)
        return {
            "east": _wrapped(lon - self.lon) * self.east_scale,
            "north": (lat - self.lat) * self.north_scale,
        }

    def degrees(self, east: np.ndarray, north: np.ndarray) -> dict[str, np.ndarray]:
        """For the first rows, as many as are given."""
        lat, lon = spool.zeros(len(east)), spool.zeros(len(east))
        for rows in spool.blocks(len(east)):
            lat[rows] = self.lat[rows] + north[rows] / self.north_scale[rows]
            lon[rows] = _wrapped(self.lon[rows] + east[rows] / self.east_scale[rows])
        return {"lat": lat, "lon": lon}
