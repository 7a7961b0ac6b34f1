"""Prints the Python around a filter's machine code. compiler/board/native.py is its fixed part."""

from itertools import filterfalse

from microbayes_host.compiler.blueprint import Blueprint, board_source
from microbayes_host.compiler.native.entry import Entry, Method
from microbayes_host.compiler.native.lowering import Layout, is_estimate
from microbayes_host.compiler.native.machine import SIZES, Target

# In a memoryview's typecode.
_WRITABLE = 0x80


def wrapper_source(plan: Blueprint, target: Target, entry: Entry, layout: Layout) -> str:
    chip = target.chip
    lines = [
        plan.prelude,
        f"_NAMES = {(plan.program.z_names, plan.program.u_names)!a}",
        board_source("native"),
        f"_require_chip({chip.name!r}, {chip.wanted!r}, {chip.unwanted!r})" if chip else "",
        f"class {plan.class_name}({plan.base_class}, _Native):",
        "    def _allocate(self):",
        *(f"        {line}" for line in [*_allocation(entry, layout), *plan.allocation]),
    ]
    return "\n".join(lines) + "\n"


def _allocation(entry: Entry, layout: Layout) -> list[str]:
    """Makes the memory, then each method and each view that comes from the machine code."""
    whole = layout.image()
    image = whole.lstrip(b"\0")
    attach = Method.attach.value, layout.size, len(whole) - len(image), image, layout.tables()
    methods = {method.name: method.value for method in Method if method != Method.attach}
    methods |= {f"_{name}": number for name, number in entry.others.items()}
    lines = [f"self._attach{attach!r}"]
    lines += [f"self.{name} = self._method({number})" for name, number in methods.items()]
    for array in filterfalse(is_estimate, entry.public_arrays):
        start = layout.offsets[array] // SIZES[array.code]
        place = start << 8 | _WRITABLE | ord(array.code)
        lines.append(f"self._{array.name} = self._view({place}, {array.length})")
    return lines
