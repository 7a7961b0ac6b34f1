"""The short cut for a chunk of well-formed rows: NumPy's parser, with no Python for each cell."""

from collections.abc import Sequence

import numpy as np

from microbayes_host.logs.cells import Block, ColumnReader
from microbayes_host.logs.fixed_point import parse_fixed_point
from microbayes_host.logs.table import Kind

# NumPy takes no empty cell as a number. This spelling tells a filled one from a logged "nan".
_FILLER = "nAn"


def parse_in_bulk(
    texts: list[str], separator: str | None, readers: Sequence[ColumnReader]
) -> list[Block] | None:
    """None unless every line is a whole row. No separator means any white space."""
    joined = "\n".join(texts)
    if "#" in joined or "%" in joined or "//" in joined:
        return None  # there may be a comment
    if separator and (blocks := parse_fixed_point(joined, separator, readers)):
        return blocks
    types = [_type_for(reader) for reader in readers]
    rows = _load(texts, separator, types)
    if rows is None and separator:
        rows = _load(_filled(joined, separator).split("\n"), separator, types)
    if rows is None:
        return None
    return [_block(rows[f"f{index}"], reader) for index, reader in enumerate(readers)]


def _type_for(reader: ColumnReader) -> str:
    if reader.kind is not Kind.NUMBER or reader.unit or reader.mark == ",":
        return "O"
    if reader.decimals is None:
        return "f8"
    return "O" if reader.decimals else "i8"


def _load(texts: list[str], separator: str | None, types: list[str]) -> np.ndarray | None:
    dtype = [(f"f{index}", kind) for index, kind in enumerate(types)]
    try:
        rows = np.loadtxt(texts, dtype, None, separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    return rows if len(rows) == len(texts) else None


def _filled(text: str, separator: str) -> str:
    text = f"\n{text}\n"
    for before, after in (("\n", separator), (separator, "\n"), *[(separator, separator)] * 2):
        text = text.replace(before + after, before + _FILLER + after)
    return text[1:-1]


def _block(cells: np.ndarray, reader: ColumnReader) -> Block:
    if cells.dtype == object:
        return reader.convert(np.where(cells == _FILLER, "", cells).tolist())
    ticks = cells.copy() if cells.dtype.kind == "i" else None
    return Block(cells.astype(float), np.zeros(len(cells), bool), ticks)
