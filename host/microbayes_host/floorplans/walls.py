"""Reads a list of walls. A line is the x and y of each corner along a wall, in metres."""

import re

import numpy as np
from matplotlib.path import Path as Polygon

from microbayes_host.errors import InputError
from microbayes_host.floorplans.survey import Points, Survey
from microbayes_host.logs.names import parse_name, printable

_EXAMPLE = "Write a wall on each line, as x1 y1 x2 y2 in metres; further corners may follow."
_ENDS = ("x1", "y1", "x2", "y2")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's error is none
_LARGEST = 300  # m
_SPACING = 0.01  # m


def read_walls(text: str) -> Survey:
    lines = [(n, _COMMENT.sub("", line)) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if re.search(r"\d", line)]
    places = None
    if lines and not re.search(r"(?<![A-Za-z_\d])\d", lines[0][1]):
        places = _places(lines.pop(0)[1])
    walls = [_corners(n, line, places) for n, line in lines]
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

    # A closed wall around all the others tells the inside from the outside.
    outlines = [
        corners
        for corners in walls
        if (corners[0] == corners[-1]).all()
        and any(Polygon(corners).contains_points(every, radius=r).all() for r in (0.01, -0.01))
    ]

    def is_free(points: Points) -> np.ndarray:
        if outlines:
            return Polygon(outlines[0]).contains_points(points)
        return ((points > low) & (points < high)).all(axis=1)

    cell = 0.05 if (high - low).prod() < 30 else 0.1
    return Survey(np.vstack(points), np.array([low, high]), is_free, cell)


def _places(header: str) -> list[int] | None:
    """Of the columns x1, y1, x2 and y2, if a header names them and no further corner."""
    cells = re.split(r"[,;\t]" if re.search(r"[,;\t]", header) else r"\s+", header.strip())
    names = [parse_name(cell.strip(" \"'")).stem for cell in cells]
    is_whole = set(names) >= set(_ENDS) and "x3" not in names
    return [names.index(name) for name in _ENDS] if is_whole else None


def _corners(number: int, line: str, places: list[int] | None) -> Points:
    text = re.sub(r"^\s*-\s|^[^\d:=]*[:=]|[][()\"']|->", " ", line.replace("−", "-"))
    # Between semicolons or tabs, a comma that stands alone in a number is a decimal mark.
    cells = re.split(r"[;\t]", text)
    has_decimal_commas = len(cells) >= 4 and "." not in text
    words = text.replace(",", "." if has_decimal_commas else " ").replace(";", " ").split()
    try:
        values = np.array([words[k] for k in places] if places else words, float)
    except (ValueError, IndexError):
        values = np.zeros(0)
    is_unclear = re.search(r"\(\s*[\d.]+\s*\)", line)  # an accountant's minus
    with_commas = {bool(re.search(r"\d,\d", word)) for word in text.split()}
    if len(with_commas) == 2 and not (has_decimal_commas or places or "." in text):
        raise InputError(f"line {number} seems to have decimal commas. Write 6.5 for 6,5.")
    if len(values) < 4 or len(values) % 2 or not np.isfinite(values).all() or is_unclear:
        raise InputError(f'line {number} is "{printable(line[:60])}". {_EXAMPLE}')
    return values.reshape(-1, 2)
