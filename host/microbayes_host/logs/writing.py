"""Writes tables that the reader and spreadsheets both take back unchanged."""

import csv
import re
from collections.abc import Iterable, Mapping

import numpy as np

from microbayes_host.files import spool
from microbayes_host.files.output import PathLike, whole_file

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_csv(
    path: PathLike, columns: Mapping[str, np.ndarray], inputs: Iterable[PathLike] = ()
) -> None:
    """Write columns at round-trip precision, with an empty cell for NaN, whole or not at all."""
    arrays = [np.asarray(column) for column in columns.values()]
    rows = len(arrays[0]) if arrays else 0
    if any(array.shape != (rows,) for array in arrays):
        raise ValueError("columns must be one-dimensional and equally long")
    with (
        whole_file(path, inputs) as draft,
        open(draft, "w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([_as_text(name) for name in columns])
        for block in spool.blocks(rows):
            cells = [_cells(array[block]) for array in arrays]
            writer.writerows(zip(*cells, strict=True))


def _as_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the text as a formula."""
    return ("'" if _FORMULA.match(text) else "") + text.replace("\r", " ").replace("\n", " ")


def _cells(values: np.ndarray) -> list[object]:
    if values.dtype.kind == "b":
        return values.astype(int).tolist()
    if values.dtype.kind in "iu":
        return values.tolist()
    if values.dtype.kind != "f":
        return [_cell(value) for value in values.tolist()]
    cells = values.astype(object)
    cells[np.isnan(values)] = ""
    return cells.tolist()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _as_text(value)
    return "" if value != value else value
