"""The Python around a filter's machine code: the chip's test, the memory and the class."""

import zlib
from itertools import filterfalse

from microbayes_host.compiler.blueprint import Blueprint, board_source
from microbayes_host.compiler.native.container import CODE_STAND_IN
from microbayes_host.compiler.native.entry import Entry, Method
from microbayes_host.compiler.native.lowering import Layout, is_estimate
from microbayes_host.compiler.native.machine import SIZES, Target
from microbayes_host.compiler.native.objects import KNOWN
from microbayes_host.compiler.native.on_demand import SplitClass

# In a memoryview's typecode.
_WRITABLE = 0x80


class Wrapper:
    def __init__(self, plan: Blueprint, target: Target, entry: Entry, layout: Layout) -> None:
        prelude = plan.prelude.replace("def __getattr__(", "def _attribute(")
        whole, parts = f"{prelude}\n{board_source('native')}", _parts(entry, layout)
        names = plan.program.z_names, plan.program.u_names
        stamp = zlib.crc32(repr((whole, parts, names)).encode())
        self._split = split = SplitClass(whole, plan.class_name, stamp)
        at_once = {
            name: parts.pop(name)
            for name in list(parts)
            if name[0] != "_" or split.uses_at_once(name)
        }
        later = ", ".join(f"{name!r}: ({part},)" for name, part in parts.items())
        split.define(f"_NAMES = {names!a}\n_PARTS = {{{later}}}")
        known = KNOWN | {"help": split.late_function("_help", "k, value")}
        self._test = _chip_test(target)
        self._class = split.finish(_allocate(layout, known, at_once))
        self.appendix = split.appendix

    def source(self, appendix_start: int) -> str:
        code = f"_code = lambda: {CODE_STAND_IN}"
        return "\n".join([self._test, self._split.loader(appendix_start), code, self._class])


def _chip_test(target: Target) -> str:
    if target.chip_test == "True":
        return ""
    return f"""
import sys
machine = sys.implementation._machine.upper()
if not ({target.chip_test}):
    raise ImportError({f"built for {target.chip}: pick the --board for "!r} + machine)
del sys, machine
"""


def _parts(entry: Entry, layout: Layout) -> dict[str, str]:
    """Each attribute that comes from the machine code, and the arguments that make it."""
    parts = {method.name: str(method.value) for method in Method if method != Method.attach}
    parts |= {f"_{name}": str(number) for name, number in entry.others.items()}
    for array in filterfalse(is_estimate, entry.public_arrays):
        start = layout.offsets[array] // SIZES[array.code]
        place = start << 8 | _WRITABLE | ord(array.code)
        parts[f"_{array.name}"] = f"{place}, {array.length}, memoryview"
    return parts


def _allocate(layout: Layout, known: dict[str, str], parts: dict[str, str]) -> str:
    image, tables = layout.image(), layout.tables()
    start = image.lstrip(b"\0")
    attach = f"_code()(data, {Method.attach.value})"
    [states] = [array.length for array in layout.offsets if is_estimate(array)]
    # From a read-only file system, the tables may lie at an odd address, and attach gives False.
    extras = [f", {tables!r}", f", bytearray({tables!r})"] if tables else [""]
    lines = [
        "from array import array",
        f"self._x = array('f', bytes({4 * states}))",
        f"self._memory = data = bytearray({layout.size})",
        f"data[{len(image) - len(start)}:{len(image)}] = {start!r}",
        f"keys = {', '.join(known.values())}",
        " or ".join(f"{attach}(keys, self._x{extra})" for extra in extras),
        *(f"self.{name} = _code()(data, {part})" for name, part in parts.items()),
    ]
    return "def _allocate(self): " + "; ".join(lines)
