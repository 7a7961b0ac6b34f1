"""Writes code that looks into MicroPython's objects and calls its firmware.

A firmware function that takes or gives a float is avoided: ports differ in how they pass one.
The layouts are those of py/obj.h, py/objarray.h and py/nativeglue.h.
"""

from microbayes_host.compiler.ir.program import Array, Kind, Node, Type
from microbayes_host.compiler.ir.symbols import Condition, Integer, Number, Symbol
from microbayes_host.compiler.native.machine import MachineBuilder, Target

# A name for each entry of `_KNOWN` in compiler/board/native.py.
KNOWN = (
    "None", "False", "True", "array", "memoryview", "list", "tuple", "float",
    "float32", "z", "u", "dt", "help", "firmware",
)  # fmt: skip
_FIRMWARE = {"call_function": 27, "get_item": 70, "set_item": 71}

# Words of an object. A list, an array and a memoryview keep their length and items alike.
TYPE, TYPECODE, LENGTH, ITEMS = 0, 1, 2, 3
TUPLE_LENGTH, TUPLE_ITEMS = 1, 2


class ObjectBuilder(MachineBuilder):
    """`known` is the one-word array that points to the tuple of KNOWN."""

    def __init__(self, target: Target, known: Array, name: str, *types: Kind, result: Kind = None):
        super().__init__(name, *types, result=result)
        self.target, self._known = target, known

    def word(self, address: Number, index: int) -> Symbol:
        return self.peek(self.target.word_code, address, index * self.target.word_size)

    def set_word(self, address: Number, index: int, value: Number) -> None:
        self.poke(self.target.word_code, address, index * self.target.word_size, value)

    def advanced(self, address: Symbol, words: Integer) -> Symbol:
        return address + words * self.target.word_size

    def address(self, array: Array) -> Symbol:
        return self.operation("address", result=self.target.word, data=array)

    def stored(self, array: Array, index: int) -> Symbol:
        return self.emit(Node("load", self.target.word, (index,), array))

    def known(self, name: str, skip: Integer = 0) -> Symbol:
        start = self.advanced(self.stored(self._known, 0), skip)
        return self.word(start, TUPLE_ITEMS + KNOWN.index(name))

    def firmware(self, name: str, *values: Number, returns: bool = True) -> Symbol:
        function = self.word(self.known("firmware"), _FIRMWARE[name])
        return self.call_at(function, *values, result=self.target.word if returns else None)

    def narrow(self, word: Number) -> Symbol:
        return self.operation("or", word, 0, result=Type.INT)

    def type_of_object(self, item: Symbol) -> Symbol:
        """For a small integer, None and the like, this gives nothing that is a type."""
        return self.choose((item & 3) == 0, lambda: self.word(item, TYPE), item)

    def truth(self, condition: Condition) -> Symbol:
        return self.known("False", self.select(condition, 1, 0))
