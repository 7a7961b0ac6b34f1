"""A floor plan, as `microbayes floorplan` writes it: how far each cell is from a wall.

A place is a pair of whole numbers, in 1/65536 of a cell, since a board adds those quickly.
"""

FORMAT = 1
SHIFT = 16
# A cell's code is its level, an index into `distances`, with this bit where no robot can be.
BLOCKED = 8
LEVELS = BLOCKED - 1
# Cells in a row or a column, at most. It keeps a place within MicroPython's small integers.
LONGEST = 4096


class Floor:
    """`cells` holds two codes in each byte, the first in the low half, by rows from the south."""

    def __init__(
        self,
        *,
        format: int,
        origin: "tuple[float, float]",  # m: the south-west corner
        cell: float,  # m
        columns: int,
        rows: int,
        distances: "tuple[float, ...]",  # m
        cells: bytes,
    ) -> None:
        if format != FORMAT:
            raise ValueError(
                "this floor plan is from a newer microbayes: upgrade, and deploy again"
            )
        if len(cells) != (columns * rows + 1) // 2 or len(distances) != BLOCKED:
            raise ValueError("this floor plan is damaged: run `microbayes floorplan` again")
        self.origin, self.cell, self.columns, self.rows = origin, cell, columns, rows
        self.distances, self.cells = distances, cells
        self.size = columns * cell, rows * cell
        self._scale = (1 << SHIFT) / cell
        # By a cell's code, how many half cells a ray can go from there and pass no wall.
        clear = [max(int(1.6 * distance / cell) - 2, 1) for distance in distances]
        stops = [0 if distance < 0.8 * cell else k for distance, k in zip(distances, clear)]
        self._strides = bytes(clear + stops)

    def place(self, x: float, y: float) -> "tuple[int, int]":
        """Beyond the plan, the nearest place on its edge."""
        east = int((x - self.origin[0]) * self._scale)
        north = int((y - self.origin[1]) * self._scale)
        return min(max(east, 0), self.columns << SHIFT), min(max(north, 0), self.rows << SHIFT)

    def code(self, east: int, north: int) -> int:
        column, row = east >> SHIFT, north >> SHIFT
        is_inside = 0 <= column < self.columns and 0 <= row < self.rows
        k = row * self.columns + column
        return self.cells[k >> 1] >> 4 * (k & 1) & 15 if is_inside else BLOCKED + LEVELS

    def distance(self, x: float, y: float) -> float:
        """To the nearest wall, in metres, up to the last of `distances`."""
        return self.distances[self.code(*self.place(x, y)) & LEVELS]

    def is_free(self, x: float, y: float) -> bool:
        return self.code(*self.place(x, y)) < BLOCKED

    def cast(self, x: float, y: float, dx: float, dy: float, reach: float) -> float:
        """Metres to the first wall along the unit vector dx, dy, or `reach` if none is nearer."""
        east, north = self.place(x, y)
        half_east, half_north = int(dx * (1 << SHIFT - 1)), int(dy * (1 << SHIFT - 1))
        halves, most = 0, int(2 * reach / self.cell)
        while halves < most:
            stride = self._strides[
                self.code(east + halves * half_east, north + halves * half_north)
            ]
            if stride == 0:
                return min((halves + 0.5) * (self.cell / 2), reach)
            halves += stride
        return reach
