"""A floor plan as a picture: white floor, grey where no robot can be, and dark walls."""

import base64
import io
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from microbayes.floor import BLOCKED, LEVELS, Floor
from microbayes_host.floorplans.field import codes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _greys(floor: Floor) -> np.ndarray:
    codes = codes_of(floor)[::-1]
    is_near = np.array(floor.distances)[codes & LEVELS] < 0.8 * floor.cell
    return np.where(codes < BLOCKED, 255, np.where(is_near, 60, 228)).astype(np.uint8)


def draw_floor(axes: "Axes", floor: Floor) -> None:
    (west, south), (width, height) = floor.origin, floor.size
    extent = west, west + width, south, south + height
    axes.imshow(_greys(floor), cmap="gray", vmin=0, vmax=255, extent=extent)


def as_plotly_image(floor: Floor) -> dict[str, object]:
    # Enlarged here, since a browser would blur the cells.
    zoom = max(1200 // max(floor.columns, floor.rows), 1)
    png = io.BytesIO()
    Image.fromarray(_greys(floor).repeat(zoom, axis=0).repeat(zoom, axis=1)).save(png, "PNG")
    (west, south), (width, height) = floor.origin, floor.size
    return {
        "source": "data:image/png;base64," + base64.b64encode(png.getvalue()).decode(),
        **{"x": west, "y": south + height, "sizex": width, "sizey": height},
        **{"xref": "x", "yref": "y", "sizing": "stretch", "layer": "below"},
    }
