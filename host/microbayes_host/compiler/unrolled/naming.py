"""Chooses the local names of printed Python, and reuses each once its value is dead.

Few locals keep a frame small, and MicroPython's Thumb emitter has room for only about 255.
"""

import re
from collections import Counter
from collections.abc import Callable

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Block, Node, Variable

_MARK = re.compile("\0([0-9]+)\0")
Local = Node | Variable


class Names:
    """Hands out marks while lines are printed, and turns them into names at the end."""

    def __init__(self, body: Block, reserved: set[str], safe: Callable[[str], str]) -> None:
        self._reserved = reserved
        self._safe = safe
        self._numbers: dict[Local, int] = {}
        self._open: list[int] = []
        self._loops: list[tuple[int, int]] = []
        self._merged = _merged_variables(body)
        self._same = _coalesced(body, self._merged)

    def is_alias(self, node: Node) -> bool:
        """Whether the node reads a variable that does not change while the node is in use."""
        return node.op == "get" and node.data in self._merged

    def mention(self, local: Local) -> str:
        while local in self._same:
            local = self._same[local]
        return f"\0{self._numbers.setdefault(local, len(self._numbers))}\0"

    def open_loop(self, lines: list[str]) -> None:
        self._open.append(len(lines))

    def close_loop(self, lines: list[str]) -> None:
        self._loops.append((self._open.pop(), len(lines)))

    def resolve(self, lines: list[str]) -> list[str]:
        spans = self._spans(lines)
        locals_ = list(self._numbers)
        free_from: dict[str, int] = {}
        names = {}
        for number, (first, last) in sorted(spans.items(), key=lambda item: item[1]):
            hint = locals_[number].name
            stem = self._safe(hint) if hint else "t"
            name, suffix = stem, 1
            while name in self._reserved or free_from.get(name, 0) > first:
                suffix += 1
                name = f"{stem}_{suffix}" if hint else f"t{suffix}"
            names[number], free_from[name] = name, last
        named = [_MARK.sub(lambda mark: names[int(mark[1])], line) for line in lines]
        return _without_idle_copies(named)

    def _spans(self, lines: list[str]) -> dict[int, tuple[int, int]]:
        spans: dict[int, tuple[int, int]] = {}
        for row, line in enumerate(lines):
            for mark in _MARK.findall(line):
                spans[int(mark)] = (spans.get(int(mark), (row,))[0], row)
        # What is set before a loop or in its header, and used in it, lives to the loop's end.
        for start, end in self._loops:
            for number, (first, last) in spans.items():
                if first <= start <= last < end:
                    spans[number] = (first, end)
        return spans


def _merged_variables(body: Block) -> set[Variable]:
    """Those that only carry a value out of the two branches of one `if`."""
    assignments = Counter(s.variable for s in ir.walk(body) if isinstance(s, ir.Assign))
    merged = set()
    for statement in ir.walk(body):
        if isinstance(statement, ir.If):
            sides = [
                {s.variable for s in side if isinstance(s, ir.Assign)}
                for side in ir.blocks(statement)
            ]
            merged |= {variable for variable in sides[0] & sides[1] if assignments[variable] == 2}
    return merged


def _coalesced(body: Block, merged: set[Variable]) -> dict[Local, Local]:
    """Variables that can take over the name of the value that an `else` would copy to them."""
    order = {statement: k for k, statement in enumerate(ir.walk(body))}
    uses: dict[Node, list[int]] = {}
    for statement, k in order.items():
        for item in ir.operands(statement):
            if isinstance(item, Node):
                uses.setdefault(item, []).append(k)
    same: dict[Local, Local] = {}
    for block in [body, *(nested for s in order for nested in ir.blocks(s))]:
        own = set(block)
        for branch in block:
            if not isinstance(branch, ir.If):
                continue
            writes = {s.variable: order[s] for s in branch.then if isinstance(s, ir.Assign)}
            for copy in branch.otherwise:
                if not (isinstance(copy, ir.Assign) and copy.variable in merged):
                    continue
                old = copy.value
                if not (isinstance(old, Node) and old in own and old.op != "given"):
                    continue
                if old.op == "get" and old.data not in merged:
                    continue
                if all(k < writes[copy.variable] or k == order[copy] for k in uses[old]):
                    same[copy.variable] = old.data if old.op == "get" else old
    return same


def _without_idle_copies(lines: list[str]) -> list[str]:
    """Drop each `a = a`, and an `else:` that is left empty by that."""
    kept: list[str] = []
    for line in reversed(lines):
        target, _, value = line.strip().partition(" = ")
        indent = len(line) - len(line.lstrip())
        has_body = bool(kept) and len(kept[-1]) - len(kept[-1].lstrip()) > indent
        if target == value or (target == "else:" and not has_body):
            continue
        if target.endswith(":") and not target.startswith("#") and not has_body:
            kept.append(" " * indent + "    pass")
        kept.append(line)
    return kept[::-1]
