"""The Python around a filter's machine code: the chip's test, the memory and the class."""

from microbayes_host.compiler.module import Blueprint, board_source
from microbayes_host.compiler.native.container import CODE_STAND_IN
from microbayes_host.compiler.native.entry import Entry, Method
from microbayes_host.compiler.native.lowering import Layout
from microbayes_host.compiler.native.machine import SIZES, Target
from microbayes_host.compiler.native.objects import KNOWN
from microbayes_host.compiler.native.on_demand import WINDOW_BITS, SplitClass

# In a memoryview's typecode.
_WRITABLE = 0x80

_LOADER = f"""
_code = lambda: {CODE_STAND_IN}
def _load(k):
    import deflate, io
    exec(deflate.DeflateIO(io.BytesIO(_PACKED), 1, {WINDOW_BITS}).read().split(b"\\0")[k], globals())
"""


def wrapper_source(plan: Blueprint, target: Target, entry: Entry, layout: Layout) -> str:
    prelude = plan.prelude.replace("def __getattr__(", "def _attribute(")
    split = SplitClass(f"{prelude}\n{board_source('native')}", plan.class_name)
    parts = _parts(entry, layout)
    at_once = [name for name in parts if name[0] != "_" or split.uses_at_once(name)]
    allocate = _allocate(layout, {name: parts.pop(name) for name in at_once})
    names = plan.program.z_names, plan.program.u_names
    later = ", ".join(f"{name!r}: ({part},)" for name, part in parts.items())
    definitions = f"_NAMES = {names!a}\n_PARTS = {{{later}}}\n{_LOADER}"
    return f"{_chip_test(target)}\n{split.text(definitions, allocate)}"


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
    parts |= {f"_{name}": str(number) for number, name in enumerate(entry.others, len(Method))}
    for array in entry.public_arrays:
        start = layout.offsets[array] // SIZES[array.code]
        place = start << 8 | _WRITABLE | ord(array.code)
        parts[f"_{array.name}"] = f"{place}, {array.length}, memoryview"
    return parts


def _allocate(layout: Layout, parts: dict[str, str]) -> str:
    image, tables = layout.image(), layout.tables()
    attach = f"_code()(data, {Method.attach.value})"
    # From a read-only file system, the tables may lie at an odd address.
    arguments = ["keys"] if not tables else [f"keys, {tables!r}", f"keys, bytearray({tables!r})"]
    lines = [
        "from array import array",
        f"self._memory = data = bytearray({layout.size})",
        f"data[:{len(image)}] = {image!r}",
        f"keys = {', '.join(KNOWN.values())}",
        " or ".join(f"{attach}({each})" for each in arguments),
        *(f"self.{name} = _code()(data, {part})" for name, part in parts.items()),
    ]
    return "def _allocate(self):\n    " + "\n    ".join(lines)
