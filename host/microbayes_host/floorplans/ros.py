"""Reads a map as ROS's map_server does: a YAML file that names a picture."""

import math
import warnings
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import yaml
from PIL import Image
from scipy.ndimage import binary_erosion

from microbayes_host.errors import InputError
from microbayes_host.floorplans.survey import Points, Survey

_EXAMPLE = "image: map.pgm, resolution: 0.05 and origin: [0, 0, 0], each on a line of its own"
# The grey that ROS saves for "unknown", though its usual thresholds would call it free.
_UNKNOWN = 205
_MOST_PIXELS = 80_000_000


def read_ros_map(path: Path, text: str) -> Survey:
    fields = _fields(text)
    cell = _number(fields.get("resolution"), "resolution")
    if not 0.001 <= cell <= 10:
        raise InputError(f"its resolution is {cell:g}. Give the metres in a pixel, such as 0.05.")
    west, south, yaw = _origin(fields.get("origin", [0, 0]))
    picture = _picture(path, fields["image"])
    # By column and then row, from the south-west.
    occupied, free = (cells[::-1].T for cells in _cells(picture, fields))
    if not (occupied.any() and free.any()):
        raise InputError(
            f"its picture has no {'free floor' if occupied.any() else 'walls'}. Walls are black "
            "and the floor is white: check negate, occupied_thresh and free_thresh."
        )
    turn = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])

    def centres(cells: np.ndarray) -> Points:
        """Of the outermost, since no echo comes from within a thick wall."""
        edges = np.argwhere(cells & ~binary_erosion(cells))
        return (edges + 0.5) * cell @ turn + (west, south)

    def is_free(points: Points) -> np.ndarray:
        places = np.floor((points - (west, south)) @ turn.T / cell).astype(int)
        inside = ((places >= 0) & (places < free.shape)).all(axis=1)
        return inside & free[tuple(np.where(inside, places.T, 0))]

    known = centres(occupied | free)
    return Survey(centres(occupied), np.array([known.min(0), known.max(0)]), is_free, cell, picture)


def _fields(text: str) -> dict[str, Any]:
    try:
        # OpenCV writes a first line that is no YAML.
        fields = yaml.safe_load(text.replace("\t", " ").replace("%YAML:", "#"))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise InputError(f"it is not YAML{place}. It needs {_EXAMPLE}.") from None
    for name in ("image", "resolution"):
        if not isinstance(fields, dict) or fields.get(name) is None:
            raise InputError(f"it gives no {name}. It needs {_EXAMPLE}.")
    return fields


def _number(value: Any, name: str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f'its {name} is "{value}". Give a number, with a decimal point.')


def _origin(values: object) -> tuple[float, float, float]:
    if not (isinstance(values, list) and len(values) in (2, 3)):
        raise InputError(f'its origin is "{values}". Write it as [x, y, yaw].')
    west, south, yaw = (*values, 0)[:3]
    yaw = 0 if "nan" in str(yaw).lower() else yaw  # as some savers write for no turn
    return _number(west, "origin"), _number(south, "origin"), _number(yaw, "origin")


def _picture(path: Path, name: object) -> Path:
    """A map is often copied from the robot, and still names the folder that it had there."""
    last = PureWindowsPath(str(name)).name
    for place in (path.parent / str(name), path.parent / last):
        if place.is_file():
            return place
    raise InputError(f"its picture {name} is missing. Put {last} beside it.")


def _cells(path: Path, fields: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Which pixels are occupied, and which are free."""
    grey, is_opaque = _pixels(path)
    if fields.get("mode") == "raw":
        chance, is_known = grey / 100, is_opaque & (grey <= 100)
    elif str(fields.get("negate", 0)).lower() in ("1", "1.0", "true"):
        chance, is_known = grey / 255, is_opaque
    else:
        chance, is_known = 1 - grey / 255, is_opaque & (grey != _UNKNOWN)
    high = _number(fields.get("occupied_thresh", 0.65), "occupied_thresh")
    low = _number(fields.get("free_thresh", 0.196), "free_thresh")
    occupied = is_known & (chance > high)
    return occupied, is_known & ~occupied & (chance < low)


def _pixels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    too_large = InputError(f"{path.name} is too large a picture. Crop it, or scale it down.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path)
        with image:
            if image.width * image.height > _MOST_PIXELS:
                raise too_large
            if image.mode.startswith("I"):  # 16 bits
                return np.round(np.array(image, np.float32) / 257), np.ones(image.size[::-1], bool)
            colours = np.array(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"{path.name} is no whole PGM or PNG ({error}). Save it again.") from None
    return colours[..., :3].mean(axis=-1, dtype=np.float32), colours[..., 3] > 127
