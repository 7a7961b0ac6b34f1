"""Prints the Python around a filter's machine code. compiler/board/native.py is its fixed part."""

import ast
import re
from itertools import filterfalse

from microbayes_host.compiler.blueprint import Blueprint, board_source
from microbayes_host.compiler.native.entry import Entry, Method
from microbayes_host.compiler.native.lowering import Layout, is_estimate
from microbayes_host.compiler.native.machine import SIZES, Chip, Target

# In a memoryview's typecode.
_WRITABLE = 0x80
# A private name for a whole number, or for a tuple of those or of strings.
_CONSTANT = re.compile(r"_[A-Z]+ = (\d+|\(([(), \d]|'[^']*')*\))")


def wrapper_source(plan: Blueprint, target: Target, entry: Entry, layout: Layout) -> str:
    lines = [
        plan.prelude,
        f"_NAMES = {(plan.program.z_names, plan.program.u_names)!a}",
        board_source("native"),
        chip_check(target.chip) if target.chip else "",
        f"class {plan.class_name}({plan.base_class}, _Native):",
        "    def _allocate(self):",
        *(f"        {line}" for line in [*_allocation(entry, layout), *plan.allocation]),
    ]
    module = ast.parse("\n".join(lines))
    _join_classes(module)
    _fold_constants(module)
    return ast.unparse(module) + "\n"


def chip_check(chip: Chip) -> str:
    machine = "sys.implementation._machine.upper()"
    wrong = f"{chip.wanted!r} not in {machine}"
    if chip.unwanted:
        # A board's own name comes before " WITH ", and may hold anything.
        wrong += f" or {chip.unwanted!r} in {machine}.split(' WITH ')[-1]"
    advice = f"built for {chip.name}: build again with the --board for "
    return f"import sys\nif {wrong}: raise ImportError({advice!r} + {machine})"


def _join_classes(module: ast.Module) -> None:
    """The last class takes the bodies of its bases, as each class costs RAM on the board."""
    *bases, last = classes = [node for node in module.body if isinstance(node, ast.ClassDef)]
    last.body, last.bases = [node for each in classes for node in each.body], []
    module.body = [node for node in module.body if node not in bases]


def _fold_constants(module: ast.Module) -> None:
    """MicroPython keeps no name for a private `const`, nor any branch that one rules out."""
    for node in module.body:
        if isinstance(node, ast.Assign) and _CONSTANT.fullmatch(ast.unparse(node)):
            node.value = ast.Call(ast.Name("const"), [node.value], [])


def _allocation(entry: Entry, layout: Layout) -> list[str]:
    """Makes the memory, then each method and each view that comes from the machine code."""
    whole, tables = layout.image(), layout.tables()
    image = whole.lstrip(b"\0")
    attach = f"_code()(memory, {Method.attach.value})(_KNOWN, self._x, {{}})"
    lines = [
        "self._x = array('f', bytes(4 * len(_STATES)))",
        f"self._memory = memory = bytearray({layout.size})",
        f"memory[{len(whole) - len(image)}:{len(whole)}] = {image!r}",
        f"tables = {tables!r}",
        # From a read-only file system, the tables may lie at an odd address, which is refused.
        attach.format("tables") + f" or {attach.format('bytearray(tables)')}" * bool(tables),
    ]
    methods = {method.name: method.value for method in Method if method != Method.attach}
    methods |= {f"_{name}": number for name, number in entry.others.items()}
    lines += [f"self.{name} = _code()(memory, {number})" for name, number in methods.items()]
    for array in filterfalse(is_estimate, entry.public_arrays):
        start = layout.offsets[array] // SIZES[array.code]
        place = start << 8 | _WRITABLE | ord(array.code)
        lines.append(f"self._{array.name} = _code()(memory, {place}, {array.length}, memoryview)")
    return lines
