"""Writes one function's instructions on Values, and picks short forms for small constants."""

import numpy as np

from microbayes_host.compiler.ir.program import Kind, Type
from microbayes_host.compiler.native.maths_parts import pattern, signed
from microbayes_host.compiler.native.xtensa.encoding import fits
from microbayes_host.compiler.native.xtensa.instructions import Instruction, Label, Part, Value


def kind_of(type_: Kind) -> str:
    return "f" if type_ is Type.FLOAT else "a"


class Emitter:
    def __init__(self) -> None:
        self.code: list[Instruction] = []
        self._count = 0
        self._constants: dict[tuple[str, int], Value] = {}

    def new(self, kind: str, constant: int | None = None) -> Value:
        self._count += 1
        return Value(kind, self._count, constant)

    def constant(self, number: float) -> Value:
        with np.errstate(over="ignore"):
            key = ("f", pattern(number)) if isinstance(number, float) else ("a", signed(number))
        if key not in self._constants:
            self._constants[key] = self.new(*key)
        return self._constants[key]

    def do(self, name: str, *operands: Part, writes: tuple[Value, ...] = ()) -> None:
        """An instruction that reads every Value among its operands."""
        reads = tuple(item for item in operands if isinstance(item, Value))
        self.code.append(Instruction(name, operands, reads, writes))

    def write(self, name: str, target: Value, *sources: Part) -> Value:
        self.do(name, *sources, writes=(target,))
        self.code[-1].operands = (target, *sources)
        return target

    def compute(self, kind: str, name: str, *sources: Part) -> Value:
        return self.write(name, self.new(kind), *sources)

    def update(self, name: str, start: Value, *sources: Part) -> Value:
        """An instruction that changes its first operand, on a copy of `start`."""
        target = self.compute(start.kind, "copy", start)
        self.do(name, target, *sources, writes=(target,))
        return target

    def place(self, label: Label) -> None:
        self.do("label", label)

    def plus(self, value: Value, amount: int) -> Value:
        for name in ("addi", "addmi"):
            if fits(name, 2, amount):
                return self.compute("a", name, value, amount)
        return self.compute("a", "add", value, self.constant(amount))

    def address(self, name: str, base: Value, offset: int) -> tuple[Value, int]:
        """A base and an offset that the load or store `name` can take."""
        if fits(name, 2, offset):
            return base, offset
        return self.plus(base, offset & ~255), offset & 255
