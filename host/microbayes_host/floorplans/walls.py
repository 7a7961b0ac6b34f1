"""Reads a list of walls. A line is the x and y of each corner along a wall, in metres."""

import re

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.floorplans.survey import Points, Survey

_EXAMPLE = "Write a wall on each line, as x1 y1 x2 y2 in metres; further corners may follow."
_LARGEST = 300  # m
_SPACING = 0.01  # m


def read_walls(text: str) -> Survey:
    lines = [(n, line.partition("#")[0]) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if re.search(r"\d", line)]
    if lines and not re.search(r"(?<![A-Za-z_\d])\d", lines[0][1]):  # a header, as x1,y1,x2,y2
        del lines[0]
    walls = [_corners(n, line) for n, line in lines]
    if not walls:
        raise InputError(f"it has no walls. {_EXAMPLE}")
    every = np.vstack(walls)
    low, high = every.min(axis=0), every.max(axis=0)
    if not 0.1 < (high - low).min() <= (high - low).max() < _LARGEST:
        width, height = high - low
        raise InputError(
            f"its walls span {width:g} by {height:g} m. Give a room in metres: 3.5 for 350 cm."
        )
    points = [
        np.linspace(start, end, int(np.linalg.norm(end - start) / _SPACING) + 2)
        for corners in walls
        for start, end in zip(corners, corners[1:], strict=False)
    ]

    def is_free(points: Points) -> np.ndarray:
        return ((points > low) & (points < high)).all(axis=1)

    cell = 0.05 if (high - low).prod() < 30 else 0.1
    return Survey(np.vstack(points), np.array([low, high]), is_free, cell)


def _corners(number: int, line: str) -> Points:
    words = re.sub(r"^\s*-\s|^[^\d:=]*[:=]|[][()\"']|->", " ", line.replace("−", "-"))
    # Between semicolons or tabs, a comma that stands alone in a number is a decimal mark.
    has_decimal_commas = re.fullmatch(r"(\s*-?\d+(,\d+)?\s*(;|\t|$))+", words) and "." not in words
    words = words.replace(",", "." if has_decimal_commas else " ").replace(";", " ")
    try:
        values = np.array([float(word) for word in words.split()])
    except ValueError:
        values = np.zeros(0)
    if len(values) < 4 or len(values) % 2 or not np.isfinite(values).all():
        raise InputError(f'line {number} is "{line.strip()[:60]}". {_EXAMPLE}')
    return values.reshape(-1, 2)
