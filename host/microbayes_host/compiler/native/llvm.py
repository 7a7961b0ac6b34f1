"""Prints machine-level functions as LLVM IR, and has llvmlite compile that to an object file."""

import struct
from dataclasses import dataclass
from itertools import count

import numpy as np

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import (
    Block,
    Function,
    Kind,
    Node,
    Operand,
    Type,
    Wide,
    type_of,
)
from microbayes_host.compiler.native.machine import Field, field_kind

ENTRY = "entry"

_TYPES = {Type.FLOAT: "float", Type.INT: "i32", Type.BOOL: "i1", Wide.WORD: "i64", None: "void"}
_FIELDS = {"i": "i32", "q": "i64", "h": "i16", "H": "i16", "B": "i8"}
_BINARY = {"shr": "ashr", "ushr": "lshr"} | {
    op: op for op in ("add", "sub", "mul", "div", "and", "or", "xor", "shl")
}
# For floats, and for integers.
_COMPARISONS = {
    "lt": ("olt", "slt"),
    "le": ("ole", "sle"),
    "eq": ("oeq", "eq"),
    "ne": ("une", "ne"),
    "ult": ("", "ult"),
}
_CASTS = {"to_float": "sitofp", "to_int": "fptosi", "to_bits": "bitcast", "from_bits": "bitcast"}
_RESIZES: dict[Kind, str] = {Type.BOOL: "zext", Type.INT: "sext", Wide.WORD: "trunc"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "copysign": "copysign"}
# No library is linked, and the code must run at any address.
_ATTRIBUTES = 'nounwind optsize "no-builtins" "no-jump-tables"="true" "frame-pointer"="none"'
_PURE = "nounwind willreturn memory(none)"


@dataclass(frozen=True)
class Processor:
    triple: str
    cpu: str = ""
    features: str = ""
    word: Kind = Type.INT
    attributes: str = ""  # for every function
    # For a chip with no FPU. LLVM would turn tests on a float's bits back into library calls.
    floats_as_bits: bool = False
    optimisation: int = 2  # LLVM's level; no level changes a float's value


def object_file(functions: list[Function], processor: Processor) -> bytes:
    """An ELF file in which the last function is the symbol ENTRY, and comes first."""
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(processor.triple).create_target_machine(
        cpu=processor.cpu,
        features=processor.features,
        opt=processor.optimisation,
        reloc="pic",
        codemodel="small",
    )
    module = binding.parse_assembly(llvm_source(functions, processor))
    module.triple, module.data_layout = processor.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=processor.optimisation)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def llvm_source(functions: list[Function], processor: Processor) -> str:
    names = {function: f"{function.name}.{k}" for k, function in enumerate(functions)}
    names[functions[-1]] = ENTRY
    definitions = [_Printer(function, names, processor).text() for function in functions[::-1]]
    attributes = f"attributes #0 = {{ {_ATTRIBUTES} {processor.attributes} }}"
    declarations = {
        f"declare dso_local i32 @{node.data}({', '.join(['i32'] * len(node.args))}) #1"
        for function in functions
        for node in ir.walk(function.body)
        if isinstance(node, Node) and isinstance(node.data, str)
    }
    return "\n".join(
        [*definitions, *sorted(declarations), attributes, f"attributes #1 = {{ {_PURE} }}"]
    )


def _constant(value: float, kind: Kind, written_as: str) -> str:
    if kind is Type.FLOAT:
        with np.errstate(over="ignore"):
            single = np.float32(value)
        if written_as == "i32":
            return str(single.view(np.int32))
        return "0x" + struct.pack(">d", single).hex()
    if kind is Type.BOOL:
        return "true" if value else "false"
    return str((int(value) + 2**31) % 2**32 - 2**31)


class _Printer:
    def __init__(self, function: Function, names: dict[Function, str], processor: Processor):
        self._function, self._names, self._word = function, names, processor.word
        self._types = _TYPES | ({Type.FLOAT: "i32"} if processor.floats_as_bits else {})
        self._numbers = count()
        self._values: dict[Node | ir.Variable, str] = {
            p: f"%p{k}" for k, p in enumerate(function.parameters)
        }
        self._slots: list[str] = []
        self._lines: list[str] = []
        self._handlers: list[str] = []

    def text(self) -> str:
        function = self._function
        self._block(function.body)
        name = self._names[function]
        linkage = "dso_local" if name == ENTRY else "internal"
        parameters = ", ".join(self._typed(p, p.type) for p in function.parameters)
        return "\n".join(
            [
                f'define {linkage} {self._types[function.result]} @"{name}"({parameters}) #0 {{',
                *self._slots,
                *self._lines,
                "unreachable" if function.result else "ret void",
                "}",
            ]
        )

    def _compute(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _value(self, item: Operand, kind: Kind) -> str:
        if not isinstance(item, Node):
            return _constant(item, kind, self._types[kind])
        if item.type is kind:
            return self._values[item]
        cast = _RESIZES[item.type]
        return self._compute(
            f"{cast} {self._types[item.type]} {self._values[item]} to {self._types[kind]}"
        )

    def _typed(self, item: Operand, kind: Kind) -> str:
        return f"{self._types[kind]} {self._value(item, kind)}"

    def _slot(self, variable: ir.Variable) -> str:
        if variable not in self._values:
            self._values[variable] = name = f"%s{next(self._numbers)}"
            self._slots.append(f"{name} = alloca {self._types[variable.type]}")
        return self._values[variable]

    def _pointer(self, address: Operand, offset: int = 0) -> str:
        base = self._compute(f"inttoptr {self._typed(address, self._word)} to ptr")
        return self._compute(f"getelementptr inbounds i8, ptr {base}, i32 {offset}")

    def _labels(self, number: int) -> list[str]:
        return [f"b{next(self._numbers)}" for _ in range(number)]

    def _jump(self, target: str, following: str) -> None:
        self._lines += [f"br label %{target}", f"{following}:"]

    def _branch(self, condition: str, yes: str, no: str) -> None:
        self._lines += [f"br i1 {condition}, label %{yes}, label %{no}", f"{yes}:"]

    def _block(self, block: Block) -> None:
        for statement in block:
            self._statement(statement)

    def _statement(self, statement: ir.Statement) -> None:
        match statement:
            case Node() if statement.op != "parameter":
                self._values[statement] = self._node(statement)
            case ir.Assign(variable, value):
                stored = self._typed(value, variable.type)
                self._lines.append(f"store {stored}, ptr {self._slot(variable)}")
            case ir.Store(Field() as field, address, value):
                self._store(field, address, value)
            case ir.If(condition, then, otherwise):
                first, second, end = self._labels(3)
                self._branch(self._value(condition, Type.BOOL), first, second)
                self._block(then)
                self._jump(end, second)
                self._block(otherwise)
                self._jump(end, end)
            case ir.Loop():
                self._loop(statement)
            case ir.While(test, condition, body):
                top, inside, end = self._labels(3)
                self._jump(top, top)
                self._block(test)
                self._branch(self._value(condition, Type.BOOL), inside, end)
                self._block(body)
                self._jump(top, end)
            case ir.Attempt(body, handler):
                failed, end = self._labels(2)
                self._handlers.append(failed)
                self._block(body)
                self._jump(end, self._handlers.pop())
                self._block(handler)
                self._jump(end, end)
            case ir.Require(condition):
                self._branch(
                    self._value(condition, Type.BOOL), self._labels(1)[0], self._handlers[-1]
                )
            case ir.Return(value):
                result = "void" if value is None else self._typed(value, self._function.result)
                self._lines += [f"ret {result}", f"{self._labels(1)[0]}:"]

    def _loop(self, loop: ir.Loop) -> None:
        top, inside, end = self._labels(3)
        counter = ir.Variable(Type.INT)
        self._statement(ir.Assign(counter, loop.start))
        self._jump(top, top)
        self._values[loop.index] = index = self._compute(f"load i32, ptr {self._slot(counter)}")
        test = "slt" if loop.step > 0 else "sgt"
        stop = self._value(loop.stop, Type.INT)
        self._branch(self._compute(f"icmp {test} i32 {index}, {stop}"), inside, end)
        self._block(loop.body)
        following = self._compute(f"add nsw i32 {index}, {loop.step}")
        self._lines.append(f"store i32 {following}, ptr {self._slot(counter)}")
        self._jump(top, end)

    def _field(self, field: Field) -> str:
        return self._types[Type.FLOAT] if field.code == "f" else _FIELDS[field.code]

    def _store(self, field: Field, address: Operand, value: Operand) -> None:
        stored = self._value(value, field_kind(field.code))
        kind = self._field(field)
        if kind in ("i16", "i8"):
            stored = self._compute(f"trunc i32 {stored} to {kind}")
        pointer = self._pointer(address, field.offset)
        self._lines.append(f"store {'volatile ' * field.volatile}{kind} {stored}, ptr {pointer}")

    def _load(self, field: Field, address: Operand) -> str:
        kind, pointer = self._field(field), self._pointer(address, field.offset)
        value = self._compute(f"load {'volatile ' * field.volatile}{kind}, ptr {pointer}")
        if kind in ("i16", "i8"):
            return self._compute(f"{'sext' if field.code == 'h' else 'zext'} {kind} {value} to i32")
        return value

    def _call(self, node: Node) -> str:
        if isinstance(node.data, str):
            callee, values = f"@{node.data}", [self._typed(value, Type.INT) for value in node.args]
        elif node.data:
            callee = f'@"{self._names[node.data]}"'
            pairs = zip(node.args, node.data.parameters, strict=True)
            values = [self._typed(value, parameter.type) for value, parameter in pairs]
        else:
            callee = self._pointer(node.args[0])
            values = [self._typed(value, self._word) for value in node.args[1:]]
        call = f"call {self._types[node.type]} {callee}({', '.join(values)})"
        if node.op == "pure_call":
            call += " #1"
        if node.type is None:
            self._lines.append(call)
            return ""
        return self._compute(call)

    def _node(self, node: Node) -> str:
        op, args, kind = node.op, node.args, node.type
        match op:
            case "get":
                return self._compute(f"load {self._types[kind]}, ptr {self._slot(node.data)}")
            case "load":
                return self._load(node.data, args[0])
            case "call" | "pure_call":
                return self._call(node)
            case "select":
                choices = ", ".join(self._typed(value, kind) for value in args[1:])
                return self._compute(f"select {self._typed(args[0], Type.BOOL)}, {choices}")
        if op in _COMPARISONS:
            types = {type_of(value) for value in args}
            kind = next(t for t in (Type.FLOAT, Wide.WORD, Type.INT, Type.BOOL) if t in types)
            floats, integers = _COMPARISONS[op]
            test = f"fcmp {floats}" if kind is Type.FLOAT else f"icmp {integers}"
            return self._binary(test, kind, *args)
        if op in _CASTS:
            source = Type.INT if kind is Type.FLOAT else Type.FLOAT
            return self._compute(
                f"{_CASTS[op]} {self._typed(args[0], source)} to {self._types[kind]}"
            )
        if op in _INTRINSICS:
            values = ", ".join(self._typed(value, kind) for value in args)
            return self._compute(f"call float @llvm.{_INTRINSICS[op]}.f32({values})")
        if op in _BINARY:
            return self._binary("f" * (kind is Type.FLOAT) + _BINARY[op], kind, *args)
        return self._compound(op, kind, *args)

    def _binary(self, instruction: str, kind: Kind, a: Operand, b: Operand) -> str:
        return self._compute(f"{instruction} {self._typed(a, kind)}, {self._value(b, kind)}")

    def _compound(self, op: str, kind: Kind, *args: Operand) -> str:
        match op:
            case "neg" if kind is Type.FLOAT:
                return self._compute(f"fneg {self._typed(args[0], kind)}")
            case "neg":
                return self._binary("sub", kind, 0, args[0])
            case "not":
                return self._binary("xor", kind, args[0], True)
            case "opaque":
                return self._compute(f'call i32 asm "", "=r,0"({self._typed(args[0], kind)}) #1')
            case "clz":
                return self._compute(f"call i32 @llvm.ctlz.i32({self._typed(args[0], kind)}, i1 0)")
            case "mul_high":
                a, b = (self._compute(f"zext {self._typed(v, kind)} to i64") for v in args)
                product = self._compute(f"mul i64 {a}, {b}")
                return self._compute(f"trunc i64 {self._compute(f'lshr i64 {product}, 32')} to i32")
        raise NotImplementedError(f"the target must replace the operation {op}")
