"""Lays a grid over a survey, and packs each cell's distance from a wall into four bits."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from microbayes.floor import BLOCKED, FORMAT, LONGEST, Floor
from microbayes_host.errors import InputError
from microbayes_host.floorplans.survey import Survey

MOST_BYTES = 500_000
# What leaves a Pico room for a filter and a program.
COMFORTABLE_BYTES = 60_000
_MARGIN = 0.3  # m around the outer walls, for echoes that overshoot
_FAR = 0.7  # m


def floor_of(survey: Survey, cell: float | None, crop: Sequence[float] | None) -> Floor:
    cell = survey.cell if cell is None else cell
    if not 0.01 <= cell <= 10:
        raise InputError(f"a cell of {cell:g} m is no use. Pass --cell 0.1, or another in metres.")
    origin, (columns, rows) = _grid(survey, cell, crop)
    if columns * rows > 2 * MOST_BYTES or max(columns, rows) > LONGEST:
        raise InputError(
            f"{columns} x {rows} cells of {cell:g} m would take {columns * rows // 2000} KB, which "
            f"no board holds. Pass {way_to_shrink(columns, rows, cell)}."
        )
    places = np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1).reshape(-1, 2)
    centres = origin + (places + 0.5) * cell
    # Fine where a wall is near, and coarse where an echo no longer fits anyway.
    far = np.geomspace(1.5 * cell, max(7 * cell, _FAR), 5)
    distances = np.round([0, cell / 2, cell, *far], 4)
    exact = KDTree(survey.walls).query(centres, distance_upper_bound=distances[-1])[0]
    extent = np.column_stack([origin, origin + cell * np.array([columns, rows])])
    has_wall = np.histogramdd(survey.walls, (columns, rows), extent.tolist())[0].T.ravel() > 0
    if not has_wall.any():
        raise InputError("no wall lies within --crop. Give WEST SOUTH EAST NORTH, in metres.")
    levels = np.searchsorted((distances[1:] + distances[:-1]) / 2, exact)
    codes = levels + BLOCKED * (has_wall | ~survey.is_free(centres))
    low, high = np.r_[codes, [0] * (len(codes) % 2)].astype(np.uint8).reshape(-1, 2).T
    return Floor(
        format=FORMAT,
        origin=(round(float(origin[0]), 6), round(float(origin[1]), 6)),
        cell=cell,
        columns=columns,
        rows=rows,
        distances=tuple(distances.tolist()),
        cells=(low | high << 4).tobytes(),
    )


def way_to_shrink(columns: int, rows: int, cell: float) -> str:
    factor = max(math.sqrt(columns * rows / 2 / COMFORTABLE_BYTES), max(columns, rows) / LONGEST)
    return f"--cell {math.ceil(21 * cell * factor) / 20:g}, or --crop WEST SOUTH EAST NORTH"


def _grid(
    survey: Survey, cell: float, crop: Sequence[float] | None
) -> tuple[np.ndarray, list[int]]:
    """The corner of the first cell, and how many there are. They line up with the survey's own."""
    low, high = survey.corners
    margin = math.ceil(_MARGIN / cell - 1e-6)
    first, last = np.full(2, -margin), np.round((high - low) / cell) + margin
    if crop is not None:
        ends = (np.reshape(crop, (2, 2)) - low) / cell
        first, last = np.maximum(first, np.round(ends[0])), np.minimum(last, np.round(ends[1]))
        if not (first < last).all():
            raise InputError(
                "--crop leaves nothing. Give WEST SOUTH EAST NORTH, within "
                f"{low[0]:.4g} {low[1]:.4g} {high[0]:.4g} {high[1]:.4g}."
            )
    return low + first * cell - min(cell, survey.cell) / 2, (last - first + 1).astype(int).tolist()


def codes_of(floor: Floor) -> np.ndarray:
    """By rows from the south."""
    pairs = np.frombuffer(floor.cells, np.uint8)
    codes = np.column_stack([pairs & 15, pairs >> 4]).ravel()
    return codes[: floor.rows * floor.columns].reshape(floor.rows, floor.columns)
