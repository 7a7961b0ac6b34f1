"""Chooses the instructions for each operation and condition."""

from collections import Counter

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Block, Function, Node, Operand, Type
from microbayes_host.compiler.native.xtensa.emitter import Emitter, kind_of
from microbayes_host.compiler.native.xtensa.encoding import fits
from microbayes_host.compiler.native.xtensa.instructions import OPPOSITE, Label, Value

_COMPARISONS = ("lt", "le", "eq", "ne", "ult")
_FLOAT_COMPARISONS = {"lt": "olt.s", "le": "ole.s", "eq": "oeq.s", "ne": "oeq.s"}
_FLOAT_NAMES = {"add": "add.s", "sub": "sub.s", "mul": "mul.s", "neg": "neg.s", "abs": "abs.s"}
_NAMES = {"mul": "mull", "clz": "nsau", "to_bits": "rfr", "from_bits": "wfr"}
_CONVERSIONS = {"to_int": "trunc.s", "to_float": "float.s"}
# The instruction that sets the count, and the one that shifts.
_SHIFTS = {"shl": ("ssl", "sll"), "shr": ("ssr", "sra"), "ushr": ("ssr", "srl")}
# Each float comparison is used at once, so one boolean register is enough.
_FLAG = 0


def _folded(function: Function) -> set[Node]:
    """Nodes that are best computed as a part of their only user, which is in the same block."""
    statements = list(ir.walk(function.body))
    uses = Counter(item for s in statements for item in ir.operands(s) if isinstance(item, Node))
    folded: set[Node] = set()

    def visit(block: Block, *last_users: ir.Statement) -> None:
        here = {s for s in block if isinstance(s, Node) and uses[s] == 1}
        for user in (*(s for s in block if not isinstance(s, ir.While)), *last_users):
            nodes = (item for item in ir.operands(user) if isinstance(item, Node))
            folded.update(node for node in nodes if node in here and _folds(node, user))

    visit(function.body)
    for statement in statements:
        for k, block in enumerate(ir.blocks(statement)):
            visit(block, *[statement] * (isinstance(statement, ir.While) and k == 0))
    return folded


def _folds(node: Node, user: ir.Statement) -> bool:
    if node.type is Type.BOOL:
        return node.op in (*_COMPARISONS, "and", "or", "not")
    pairs = (("mul", "add"), ("mul", "sub"), ("shl", "add"), ("ushr", "and"))
    return isinstance(user, Node) and (node.op, user.op) in pairs


def _compares_floats(node: Node) -> bool:
    return node.op in _COMPARISONS and ir.type_of(node.args[0]) is Type.FLOAT


class Expressions(Emitter):
    def __init__(self, function: Function) -> None:
        super().__init__()
        self.values: dict[Node, Value] = {}
        self.folded = _folded(function)

    def value(self, item: Operand) -> Value:
        if not isinstance(item, Node):
            return self.constant(item)
        return self.operation(item) if item in self.folded else self.values[item]

    def operation(self, node: Node) -> Value:
        op, args, kind = node.op, node.args, kind_of(node.type)
        if op == "select":
            return self._select(*args)
        if op in _COMPARISONS:
            return self._choose(node, self.constant(1), self.constant(0))
        if op == "not":
            return self.compute("a", "xor", self.value(args[0]), self.constant(1))
        if op in _CONVERSIONS:
            return self.compute(kind, _CONVERSIONS[op], self.value(args[0]), 0)
        if op in _SHIFTS:
            return self._shift(op, *args)
        short = self._fused(op, *args) if kind == "f" else self._short_integer(op, *args)
        name = _FLOAT_NAMES[op] if kind == "f" and op in _FLOAT_NAMES else _NAMES.get(op, op)
        return short or self.compute(kind, name, *map(self.value, args))

    def _parts(self, item: Operand, op: str) -> tuple[Operand, ...]:
        """The arguments of a folded node, if it has this operation."""
        return item.args if isinstance(item, Node) and item in self.folded and item.op == op else ()

    def _fused(self, op: str, *args: Operand) -> Value | None:
        if op in ("fma", "fms"):
            first, second, total = map(self.value, args)
            return self.update("madd.s" if op == "fma" else "msub.s", total, first, second)
        if op not in ("add", "sub"):
            return None
        if factors := self._parts(args[1], "mul"):
            return self.update(f"m{op}.s", self.value(args[0]), *map(self.value, factors))
        if op == "add" and (factors := self._parts(args[0], "mul")):
            return self.update("madd.s", self.value(args[1]), *map(self.value, factors))
        return None

    def _short_integer(self, op: str, *args: Operand) -> Value | None:
        if op == "sub" and isinstance(args[1], int):
            return self.plus(self.value(args[0]), -args[1])
        if op == "or" and args[1] == 0:
            return self.value(args[0])
        for one, other in (args, args[::-1]) if op in ("add", "and") else ():
            if op == "add" and isinstance(other, int):
                return self.plus(self.value(one), other)
            if op == "add" and (parts := self._parts(one, "shl")) and parts[1] in (1, 2):
                name = "addx2" if parts[1] == 1 else "addx4"
                return self.compute("a", name, self.value(parts[0]), self.value(other))
            if isinstance(other, int) and 0 < other <= 0xFFFF and not other & other + 1:
                return self._extract(one, other.bit_length())
        return None

    def _extract(self, item: Operand, width: int) -> Value:
        word, count = self._parts(item, "ushr") or (item, 0)
        if not isinstance(count, int) or count + width > 32:
            word, count = item, 0
        return self.compute("a", "extui", self.value(word), count, width)

    def _shift(self, op: str, item: Operand, count: Operand) -> Value:
        word = self.value(item)
        if not isinstance(count, int):
            set_count, shift = _SHIFTS[op]
            self.do(set_count, self.value(count))
            return self.compute("a", shift, word)
        if count == 0:
            return word
        if op == "ushr" and count >= 16:
            return self.compute("a", "extui", word, count, 32 - count)
        return self.compute("a", {"shl": "slli", "shr": "srai", "ushr": "srli"}[op], word, count)

    def _select(self, condition: Operand, *options: Operand) -> Value:
        then, otherwise = map(self.value, options)
        if isinstance(condition, Node) and condition in self.folded:
            return self._choose(condition, then, otherwise)
        name = "movnez.s" if then.kind == "f" else "movnez"
        return self.update(name, otherwise, then, self.value(condition))

    def _choose(self, condition: Node, then: Value, otherwise: Value) -> Value:
        if _compares_floats(condition):
            name = "movt" if self._compare_floats(condition) else "movf"
            return self.update(name + ".s" * (then.kind == "f"), otherwise, then, _FLAG)
        result, done = self.compute(then.kind, "copy", then), Label()
        self._test(condition, True, done)
        self.write("copy", result, otherwise)
        self.place(done)
        return result

    def branch(self, condition: Operand, when: bool, label: Label) -> None:
        """Go to the label if the condition comes out as `when`."""
        if not isinstance(condition, Node):
            if bool(condition) == when:
                self.do("j", label)
        elif condition in self.folded:
            self._test(condition, when, label)
        else:
            self.do("bnez" if when else "beqz", self.value(condition), label)

    def _test(self, node: Node, when: bool, label: Label) -> None:
        if node.op == "not":
            self.branch(node.args[0], not when, label)
        elif node.op in ("and", "or"):
            settling, passed = node.op == "or", Label()
            self.branch(node.args[0], settling, label if when == settling else passed)
            self.branch(node.args[1], when, label)
            self.place(passed)
        elif _compares_floats(node):
            self.do("bt" if self._compare_floats(node) == when else "bf", _FLAG, label)
        else:
            first, second = map(self.value, node.args)
            self.compare(node.op, first, second, when, label)

    def _compare_floats(self, node: Node) -> bool:
        """Set the flag. Return the state of it that means true."""
        self.do(_FLOAT_COMPARISONS[node.op], _FLAG, *map(self.value, node.args))
        return node.op != "ne"

    def compare(self, op: str, first: Value, second: Value, when: bool, label: Label) -> None:
        """`branch`, on a comparison of integers."""
        if op == "le":
            op, first, second, when = "lt", second, first, not when
        bound = first.constant
        if op == "lt" and bound is not None and fits("blti", 1, bound + 1):
            first, second, when = second, self.constant(bound + 1), not when
        name = "bltu" if op == "ult" else f"b{op}"
        name = name if when else OPPOSITE[name]
        if op != "ult" and second.constant == 0:
            self.do(f"{name}z", first, label)
        elif op != "ult" and second.constant and fits("blti", 1, second.constant):
            self.do(f"{name}i", first, second.constant, label)
        else:
            self.do(name, first, second, label)
