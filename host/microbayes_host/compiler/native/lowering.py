"""Places every array in one block of memory, and brings functions to the machine-level form."""

from dataclasses import dataclass, replace

import numpy as np

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Array, Function, Node, Statement, walk
from microbayes_host.compiler.ir.symbols import Number, Symbol
from microbayes_host.compiler.native.machine import SIZES, Field, Target
from microbayes_host.compiler.native.objects import ITEMS
from microbayes_host.compiler.native.rewriting import Rewriter

# The word of the entry's function object that points to the filter's block.
MEMORY_WORD = 2
# Up to this many elements, a copy is written out.
_SHORT_COPY = 4
_SHORT_ARRAY = 16
# By the code of a word: where a filter keeps the address of the tables that all filters share.
TABLES = {code: Array("tables", code, 1) for code in "iq"}
# Likewise for the object that holds x. It is a real array, so that it prints and slices as users
# expect, and its items are looked up at each use, since Python could move them.
ESTIMATE = {code: Array("estimate", code, 1) for code in "iq"}


@dataclass(frozen=True)
class Layout:
    offsets: dict[Array, int]  # into the block, or for a shared array into the tables
    size: int

    def image(self) -> bytes:
        """The block as it starts out, without the zeros at its end."""
        return self._contents(shared=False).rstrip(b"\0")

    def tables(self) -> bytes:
        return self._contents(shared=True)

    def _contents(self, shared: bool) -> bytes:
        block = bytearray()
        for array, offset in self.offsets.items():
            if array.initial and array.shared == shared:
                with np.errstate(over="ignore"):
                    content = np.array(array.initial).astype("<" + array.code).tobytes()
                block += bytes(offset - len(block)) + content
        return bytes(block)


def lower(
    functions: list[Function], public: list[Array], target: Target
) -> tuple[list[Function], Layout]:
    """`address`, with an Array in `data`, is one more operation that this takes away."""
    layout = _layout(functions, public)
    return _Lowering(layout, target, functions[-1]).run(functions), layout


def is_estimate(array: Array) -> bool:
    return array.name == "x"


def _arrays(function: Function) -> list[Array]:
    return [
        item
        for statement in walk(function.body)
        for item in vars(statement).values()
        if isinstance(item, Array) and not isinstance(item, Field)
    ]


def _layout(functions: list[Function], public: list[Array]) -> Layout:
    """What is used most for its size comes first, where short instructions reach it."""
    uses = dict.fromkeys(public, 0)
    for function in functions:
        for array in _arrays(function):
            uses[array] = uses.get(array, 0) + 1
    offsets, sizes = {}, [0, 0]

    def rank(array: Array) -> tuple[int, float]:
        # Those with starting values stay together, which keeps the image short.
        if array.initial or array.length <= _SHORT_ARRAY:
            return bool(array.initial), -uses[array] / max(array.length, 1)
        # Long ones keep their order, so that neighbours are copied as one.
        return 2, 0

    for array in sorted(uses, key=rank):
        if is_estimate(array):
            offsets[array] = 0
            continue
        size = sizes[array.shared]
        offsets[array] = start = size + -size % max(SIZES[array.code], 4)
        sizes[array.shared] = start + array.length * SIZES[array.code]
    return Layout(offsets, sizes[False] + -sizes[False] % 4)


class _Lowering(Rewriter):
    """A function that touches an array takes the block's address as its first parameter."""

    def __init__(self, layout: Layout, target: Target, entry: Function) -> None:
        super().__init__()
        self._offsets, self._target, self._entry = dict(layout.offsets), target, entry
        self._takes_memory: set[Function] = set()

    def begin(self, function: Function, *first: ir.Kind) -> list[Number]:
        target = self._target
        callees = {s.data for s in walk(function.body) if isinstance(s, Node) and s.op == "call"}
        if function is self._entry:
            parameters = super().begin(function)
            offset = MEMORY_WORD * target.word_size
            self._memory = self.b.peek(target.word_code, parameters[0], offset)
        elif _arrays(function) or callees & self._takes_memory:
            parameters = super().begin(function, target.word)
            self._takes_memory.add(function)
            self._memory = self.b.parameters[0]
        else:
            parameters = super().begin(function)
        return parameters

    def block(self, block: ir.Block) -> None:
        joined: ir.Block = []
        for statement in block:
            last = joined[-1] if joined else None
            if isinstance(last, ir.Copy) and isinstance(statement, ir.Copy):
                target = self._as_one(last.target, statement.target)
                source = self._as_one(last.source, statement.source)
                if target and source:
                    joined[-1] = ir.Copy(target, source)
                    continue
            joined.append(statement)
        super().block(joined)

    def _as_one(self, first: Array, second: Array) -> Array | None:
        end = self._offsets[first] + first.length * SIZES[first.code]
        kinds = {(array.code, array.shared, is_estimate(array)) for array in (first, second)}
        if len(kinds) > 1 or end != self._offsets[second]:
            return None
        both = replace(first, length=first.length + second.length)
        self._offsets[both] = self._offsets[first]
        return both

    def node(self, node: Node, *args: Number) -> Number:
        if node.op == "address":
            return self._memory + self._offsets[node.data]
        if node.op == "load" and not isinstance(node.data, Field):
            place = self._place(node.data, args[0])
            if node.data.code == "b":  # not every chip loads a byte with its sign
                return (self.b.peek("B", *place) ^ 128) - 128
            return self.b.peek(node.data.code, *place)
        if node.op == "call" and node.data in self._takes_memory:
            args = (self._memory, *args)
        return super().node(node, *args)

    def statement(self, statement: Statement, *args: Number) -> None:
        match statement:
            case ir.Store(array) if not isinstance(array, Field):
                self.b.poke(array.code, *self._place(array, args[0]), args[1])
            case ir.Copy(target, source):
                self._copy(target, source)
            case ir.RequireFinite():
                for value in args:
                    self.b.require(self.b.is_finite(value))
            case _:
                super().statement(statement, *args)

    def _place(self, array: Array, index: Number) -> tuple[Number, int]:
        size, offset = SIZES[array.code], self._offsets[array]
        base, word = self._memory, self._target.word_code
        if array.shared:
            base = self.b.peek(word, base, self._offsets[TABLES[word]])
        elif is_estimate(array):
            holder = self.b.peek(word, base, self._offsets[ESTIMATE[word]])
            base = self.b.peek(word, holder, ITEMS * self._target.word_size)
        if isinstance(index, Symbol):
            return base + (index << size.bit_length() - 1), offset
        return base, offset + int(index) * size

    def _copy(self, target: Array, source: Array) -> None:
        code = "i" if target.code == "f" else target.code

        def move(index: Number) -> None:
            value = self.b.peek(code, *self._place(source, index))
            self.b.poke(code, *self._place(target, index), value)

        if target.length <= _SHORT_COPY:
            for index in range(target.length):
                move(index)
        else:
            with self.b.loop(0, target.length) as counter:
                move(counter)
