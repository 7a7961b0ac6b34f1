"""From a map's file to the module that gives `floor`."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from microbayes.floor import FORMAT, Floor
from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike, whole_file
from microbayes_host.floorplans.field import COMFORTABLE_BYTES, floor_of, way_to_shrink
from microbayes_host.floorplans.ros import read_ros_map
from microbayes_host.floorplans.survey import Survey
from microbayes_host.floorplans.walls import read_walls
from microbayes_host.models.imports import read_source

_HEADER = "# A floor plan from `microbayes floorplan`. Change the map and run that again."
_PICTURES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg")
_BYTES_IN_A_LINE = 22


@dataclass(frozen=True)
class FloorPlan:
    floor: Floor
    inputs: tuple[Path, ...]  # the map's files

    @property
    def notes(self) -> list[str]:
        floor = self.floor
        if len(floor.cells) <= COMFORTABLE_BYTES:
            return []
        way = way_to_shrink(floor.columns, floor.rows, floor.cell)
        return [f"That is much for a Pico or an ESP32. If it does not fit, pass {way}."]

    @property
    def source(self) -> str:
        floor, size = self.floor, _BYTES_IN_A_LINE
        names = ("origin", "cell", "columns", "rows", "distances")
        lines = [
            _HEADER,
            f"from microbayes.floor import Floor\n\nfloor = Floor(\n    format={FORMAT},",
            *(f"    {name}={getattr(floor, name)!r}," for name in names),
            "    cells=(",
            *(f"        {floor.cells[k : k + size]!r}" for k in range(0, len(floor.cells), size)),
            "    ),\n)\n",
        ]
        return "\n".join(lines)

    def save(self, path: PathLike) -> None:
        path = Path(path)
        if path.suffix != ".py" or not path.stem.isidentifier() or keyword.iskeyword(path.stem):
            raise InputError(f"Python cannot import {path.name}. Name it like home_floor.py.")
        if path.is_file() and path.stat().st_size and not read_source(path).startswith(_HEADER):
            raise InputError(
                f"{path} is a file of your own, and no floor plan. Choose another name."
            )
        with whole_file(path, self.inputs) as draft:
            draft.write_text(self.source, encoding="ascii")


def floorplan(
    path: PathLike, *, cell: float | None = None, crop: Sequence[float] | None = None
) -> FloorPlan:
    """Read a ROS map or a list of walls. `crop` is west, south, east and north, in metres."""
    try:
        survey = _survey(Path(path))
        inputs = tuple(filter(None, (Path(path), survey.picture)))
        return FloorPlan(floor_of(survey, cell, crop), inputs)
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None


def _survey(path: Path) -> Survey:
    if path.suffix.lower() in _PICTURES:
        raise InputError(
            f"a picture has no scale. Give a file such as {path.stem}.yaml, with the lines "
            f"`image: {path.name}`, `resolution: METRES_IN_A_PIXEL` and `origin: [0, 0, 0]`."
        )
    text = read_source(path)
    if re.search(r"\b(image|resolution)[\"']?\s*:", text):
        return read_ros_map(path, text)
    return read_walls(text)
