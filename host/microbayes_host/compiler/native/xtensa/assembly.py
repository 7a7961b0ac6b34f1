"""Lays out routines and their literals, and gives each branch a form that reaches its label."""

from collections.abc import Iterator

from microbayes_host.compiler.native.xtensa.encoding import FORMS, accepts, anchor, encode
from microbayes_host.compiler.native.xtensa.instructions import (
    OPPOSITE,
    Instruction,
    Label,
    Literal,
    Part,
    Routine,
    plain,
)
from microbayes_host.errors import CompileError

# As far as a jump reaches.
_LARGEST = 1 << 17
# The address of each Label and Literal.
Places = dict[Part, int]


def assemble(routines: list[Routine]) -> bytes:
    """A jump to the last routine, the literal pool (l32r reaches only back), and the routines."""
    body = [item for r in routines for item in (plain("label", r), *map(_narrowed, r.code))]
    pool = dict.fromkeys(item.operands[1] for item in body if item.name == "l32r")
    code = [plain("j", routines[-1]), *(plain("word", literal) for literal in pool), *body]
    while True:
        addresses, places = _lay_out(code)
        placed = list(zip(code, addresses, strict=True))
        longer = [part for item, address in placed for part in _reaching(item, address, places)]
        if len(longer) == len(code):
            break
        code = longer
    if addresses[-1] >= _LARGEST:
        raise CompileError(f"its code takes more than {_LARGEST} bytes")
    image = bytearray()
    for item, address in placed:
        image += bytes(address - len(image)) + _bytes(item, address, places)
    return bytes(image + bytes(-len(image) % 4))


def _narrowed(item: Instruction) -> Instruction:
    name = f"{item.name}.n"
    return plain(name, *item.operands) if name in FORMS and accepts(name, *item.operands) else item


def _lay_out(code: list[Instruction]) -> tuple[list[int], Places]:
    addresses, places, address = [], {}, 0
    for item in code:
        if item.name in FORMS:
            size = FORMS[item.name].size
        else:
            [name] = item.operands
            address += -address % 4 if isinstance(name, Literal | Routine) else 0
            places[name], size = address, 4 if item.name == "word" else 0
        addresses.append(address)
        address += size
    return addresses, places


def _numbers(item: Instruction, address: int, places: Places) -> list[int]:
    origin = anchor(item.name, address)
    return [part if isinstance(part, int) else places[part] - origin for part in item.operands]


def _reaching(item: Instruction, address: int, places: Places) -> Iterator[Instruction]:
    if item.name in OPPOSITE and not accepts(item.name, *_numbers(item, address, places)):
        past = Label()
        yield plain(OPPOSITE[item.name], *item.operands[:-1], past)
        yield plain("j", item.operands[-1])
        yield plain("label", past)
    else:
        yield item


def _bytes(item: Instruction, address: int, places: Places) -> bytes:
    if item.name == "word":
        return item.operands[0].word.to_bytes(4, "little", signed=True)
    return b"" if item.name == "label" else encode(item.name, *_numbers(item, address, places))
