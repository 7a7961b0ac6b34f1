"""Prints a program's function as Python statements that a person can read."""

import math
from collections import Counter
from dataclasses import dataclass

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Array, Block, Node, Operand
from microbayes_host.compiler.ir.spelling import comment, identifier
from microbayes_host.compiler.unrolled.naming import Names
from microbayes_host.compiler.unrolled.tables import entry

# Python's precedence levels, from loosest to tightest.
_CONDITIONAL, _OR, _AND, _NOT, _COMPARE, _BIT_OR, _XOR, _BIT_AND, _SHIFT, _SUM, _PRODUCT = range(11)
_UNARY, _ATOM = 11, 12
_INFIX = {
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "floordiv": ("//", _PRODUCT),
    "shl": ("<<", _SHIFT),
    "shr": (">>", _SHIFT),
    "and": ("&", _BIT_AND),
    "or": ("|", _BIT_OR),
    "xor": ("^", _XOR),
    "lt": ("<", _COMPARE),
    "le": ("<=", _COMPARE),
    "eq": ("==", _COMPARE),
    "ne": ("!=", _COMPARE),
}
_CALLED = {"to_int": "int"}
_LONGEST_INLINED = 60


@dataclass(frozen=True)
class _Text:
    source: str
    level: int = _ATOM

    def within(self, level: int) -> str:
        return self.source if self.level >= level else f"({self.source})"


def _constant(value: float) -> _Text:
    if isinstance(value, float) and not math.isfinite(value):
        return _Text(f'float("{value}")')
    return _Text(repr(value), _UNARY if value < 0 else _ATOM)


def _expression(node: Node, args: list[_Text]) -> _Text:
    if node.op in _INFIX:
        sign, level = _INFIX[node.op]
        if node.type is ir.Type.BOOL and node.op in ("and", "or"):
            sign, level = node.op, _AND if node.op == "and" else _OR
        left = args[0].within(level + (level == _COMPARE))
        return _Text(f"{left} {sign} {args[1].within(level + 1)}", level)
    match node.op:
        case "neg":
            return _Text(f"-{args[0].within(_ATOM)}", _UNARY)
        case "not":
            return _Text(f"not {args[0].within(_NOT)}", _NOT)
        case "to_float":
            return args[0]
        case "select":
            condition, a, b = (arg.within(_OR) for arg in args)
            return _Text(f"{a} if {condition} else {b}", _CONDITIONAL)
    name = f"self._{node.data.name}" if node.op == "call" else _CALLED.get(node.op, node.op)
    return _Text(f"{name}({', '.join(arg.source for arg in args)})")


class Printer:
    """A term that is used once is printed where it is used, if nothing can change it meanwhile."""

    def __init__(self, body: Block, fixed: dict[Node, str], reserved: set[str]) -> None:
        self._body = body
        self._fixed = fixed
        self._uses = Counter(
            item for s in ir.walk(body) for item in ir.operands(s) if isinstance(item, Node)
        )
        self._inlined: dict[Node, _Text] = {}
        self._names = Names(body, reserved | set(fixed.values()), identifier)
        self._lines: list[str] = []
        self.arrays: dict[Array, None] = {}
        self.functions: set[str] = set()

    def lines(self) -> list[str]:
        self._block(self._body, 0)
        return self._names.resolve(self._lines)

    def _write(self, depth: int, line: str) -> None:
        self._lines.append("    " * depth + line)

    def _text(self, item: Operand) -> _Text:
        if not isinstance(item, Node):
            return _constant(item)
        if item in self._fixed:
            return _Text(self._fixed[item])
        return self._inlined.get(item) or _Text(self._names.mention(item))

    def _array(self, array: Array) -> str:
        self.arrays[array] = None
        return f"_{array.name}"

    def _block(self, block: Block, depth: int) -> None:
        written = len(self._lines)
        for position, statement in enumerate(block):
            if isinstance(statement, Node):
                self._node(statement, block, position, depth)
            else:
                self._statement(statement, depth)
        if all(line.lstrip().startswith("#") for line in self._lines[written:]):
            self._write(depth, "pass")

    def _node(self, node: Node, block: Block, position: int, depth: int) -> None:
        if node in self._fixed:
            return
        args = [self._text(arg) for arg in node.args]
        if (value := self._tested_magnitude(node)) is not None:
            # Comparing twice spares MicroPython a float on the heap.
            limit = args[0].source
            text = _Text(f"not -{limit} <= {self._text(value).source} <= {limit}", _NOT)
        elif node.op == "get":
            text = _Text(self._names.mention(node.data))
        elif node.op == "load":
            self.arrays[node.data] = None
            text = _Text(entry(node.data, args[0].source))
        else:
            text = _expression(node, args)
            self.functions.add(node.op)
        if self._names.is_alias(node) or self._may_inline(node, text, block, position):
            self._inlined[node] = text
        elif self._uses[node]:
            self._write(depth, f"{self._names.mention(node)} = {text.source}")
        else:
            self._write(depth, text.source)

    def _tested_magnitude(self, node: Node) -> Operand | None:
        """a, if the node is `constant < abs(a)` and nothing else needs abs(a)."""
        match node.op, node.args:
            case "lt", (float(limit), Node(op="abs") as size) if (
                limit > 0 and size in self._inlined
            ):
                return size.args[0]
        return None

    def _may_inline(self, node: Node, text: _Text, block: Block, position: int) -> bool:
        if self._uses[node] != 1 or node.op == "call" or len(text.source) > _LONGEST_INLINED:
            return False
        for later in block[position + 1 :]:
            if not isinstance(later, ir.While) and any(a is node for a in ir.operands(later)):
                # A name is worth a line, unless the value is about to get a name anyway.
                return not node.name or node.op == "get" or isinstance(later, ir.Assign)
            if not isinstance(later, Node | ir.Comment) or getattr(later, "op", "") == "call":
                return False
        return False

    def _statement(self, statement: ir.Statement, depth: int) -> None:
        if isinstance(statement, ir.While):
            self._while(statement, depth)
            return
        texts = [self._text(item) for item in ir.operands(statement)]
        match statement:
            case ir.Assign(variable):
                self._write(depth, f"{self._names.mention(variable)} = {texts[0].source}")
            case ir.Store(array):
                self._write(depth, f"{self._array(array)}[{texts[0].source}] = {texts[1].source}")
            case ir.Copy(target, source):
                self._write(depth, f"{self._array(target)}[:] = {self._array(source)}")
            case ir.Require():
                self._write(depth, f"if not {texts[0].within(_NOT)}:")
                self._write(depth + 1, "raise ValueError")
            case ir.RequireFinite():
                self.functions.add("isfinite")
                self._write(
                    depth, f"if not isfinite({' + '.join(t.within(_PRODUCT) for t in texts)}):"
                )
                self._write(depth + 1, "raise ValueError")
            case ir.Return():
                self._write(depth, f"return {texts[0].source}" if texts else "return")
            case ir.Comment(text):
                self._write(depth, comment(text))
            case ir.If(_, then, otherwise):
                self._suite(f"if {texts[0].source}:", then, depth)
                if otherwise:
                    self._suite("else:", otherwise, depth)
            case ir.Loop(index, _, _, step, body):
                bounds = ", ".join(text.source for text in texts)
                bounds = f"{bounds}, -1" if step < 0 else bounds.removeprefix("0, ")
                self._names.open_loop(self._lines)
                self._suite(f"for {self._names.mention(index)} in range({bounds}):", body, depth)
                self._names.close_loop(self._lines)
            case ir.Attempt(body, handler):
                self._suite("try:", body, depth)
                self._suite("except (ArithmeticError, ValueError):", handler, depth)

    def _suite(self, header: str, block: Block, depth: int) -> None:
        self._write(depth, header)
        self._block(block, depth + 1)

    def _while(self, loop: ir.While, depth: int) -> None:
        self._names.open_loop(self._lines)
        header = len(self._lines)
        self._write(depth, "while True:")
        # The closing Require stands in for the test, so that terms can be printed within it.
        test = [*loop.test, ir.Require(loop.condition)]
        for position, statement in enumerate(loop.test):
            if isinstance(statement, Node):
                self._node(statement, test, position, depth + 1)
            else:
                self._statement(statement, depth + 1)
        condition = self._text(loop.condition)
        if len(self._lines) == header + 1:
            self._lines[header] = "    " * depth + f"while {condition.source}:"
        else:
            self._write(depth + 1, f"if not {condition.within(_NOT)}:")
            self._write(depth + 2, "break")
        self._block(loop.body, depth + 1)
        self._names.close_loop(self._lines)
