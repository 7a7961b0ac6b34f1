"""Instructions that bring Values into given registers."""

from microbayes_host.compiler.native.maths_parts import pattern
from microbayes_host.compiler.native.xtensa.encoding import fits
from microbayes_host.compiler.native.xtensa.instructions import (
    SCRATCH,
    Instruction,
    Literal,
    Register,
    Value,
    plain,
)

# What const.s makes, in the order of its operand.
_BUILT_IN = [pattern(number) for number in (0.0, 1.0, 2.0, 0.5)]
_MOVES = {"aa": "mov.n", "ff": "mov.s", "af": "rfr", "fa": "wfr"}


def move(target: Register, source: Register) -> Instruction:
    return plain(_MOVES[target[0] + source[0]], target[1], source[1])


def fetch(target: Register, value: Value) -> list[Instruction]:
    """For a Value that is in no register."""
    kind, number = target
    if value.constant is None:
        return [Instruction("reload", (number,), reads=(value,))]
    if kind == "a":
        return [_set(number, value.constant)]
    if value.constant in _BUILT_IN:
        return [plain("const.s", number, _BUILT_IN.index(value.constant))]
    # The FPU cannot load from executable RAM, where the literals are.
    return [_set(SCRATCH, value.constant), plain("wfr", number, SCRATCH)]


def _set(number: int, word: int) -> Instruction:
    if fits("movi", 1, word):
        return plain("movi", number, word)
    return plain("l32r", number, Literal(word))


def shuffle(held: dict[Value, Register], wanted: dict[Register, Value]) -> list[Instruction]:
    """Fill all the wanted registers as if at one moment."""
    sources = {target: held[value] for target, value in wanted.items() if value in held}
    sources = {target: source for target, source in sources.items() if target != source}
    code = []
    while sources:
        target = next((target for target in sources if target not in sources.values()), None)
        if target:
            code.append(move(target, sources.pop(target)))
        else:  # only cycles are left
            target = next(iter(sources))
            code.append(move(("a", SCRATCH), sources[target]))
            sources[target] = ("a", SCRATCH)
    for target, value in wanted.items():
        if value not in held:
            code += fetch(target, value)
    return code
