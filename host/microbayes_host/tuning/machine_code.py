"""Runs a compiled Kalman filter over a whole log as this computer's machine code, in float64."""

import ctypes
import struct

import numpy as np

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Array, Function, Node, Operand, Program, Type
from microbayes_host.compiler.native.llvm import Processor, _Printer
from microbayes_host.compiler.native.machine import Wide

_ELEMENTS = {"f": "double", "i": "i32"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "copysign": "copysign"}
# The C library's functions, and how many arguments each takes.
_LIBRARY = {"atan2": 2, "pow": 2} | dict.fromkeys(
    ("floor", "sin", "cos", "tan", "asin", "acos", "exp", "log", "sinh", "cosh", "tanh"), 1
)
# A row of the table is: first, gate, dt, u, z. A row of the results is: y, S, outcomes.
_DRIVER = """
@row = internal global ptr null
define void @run(i64 %rows, ptr noalias %table, ptr noalias %settings, ptr noalias %results) {{
start:
  call void @llvm.memcpy.p0.p0.i64(ptr @array.settings, ptr %settings, i64 {settings_bytes}, i1 0)
  br label %top
top:
  %i = phi i64 [0, %start], [%next, %step]
  %row = getelementptr [{width} x double], ptr %table, i64 %i
  %result = getelementptr [3 x [{readings} x double]], ptr %results, i64 %i
  store ptr %row, ptr @row
  %gate_at = getelementptr double, ptr %row, i64 1
  %gate = load double, ptr %gate_at
  store double %gate, ptr getelementptr (double, ptr @array.settings, i64 {gate})
  %first = load double, ptr %row
  %restarts = fcmp one double %first, 0.0
  br i1 %restarts, label %restart, label %step
restart:
  call i1 @function.restart()
  br label %step
step:
  %completed = call i1 @function.step()
  %spreads = getelementptr double, ptr %result, i64 {readings}
  call void @llvm.memcpy.p0.p0.i64(ptr %result, ptr @array.innovations, i64 {bytes}, i1 0)
  call void @llvm.memcpy.p0.p0.i64(ptr %spreads, ptr @array.innovation_variances, i64 {bytes}, i1 0)
  %codes = load <{readings} x i32>, ptr @array.outcomes, align 4
  %kept = select i1 %completed, <{readings} x i32> %codes, <{readings} x i32> splat (i32 -1)
  %outcomes = sitofp <{readings} x i32> %kept to <{readings} x double>
  %outcomes_at = getelementptr double, ptr %spreads, i64 {readings}
  store <{readings} x double> %outcomes, ptr %outcomes_at, align 8
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %rows
  br i1 %more, label %top, label %end
end:
  ret void
}}
attributes #0 = {{ nounwind }}
"""


def _double(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class _HostPrinter(_Printer):
    """Prints the program as it stands: arrays are globals, and the C library has the maths."""

    def __init__(self, function: Function, program: Program) -> None:
        names = {other: f"function.{other.name}" for other in program.functions}
        super().__init__(function, names, Processor(""))
        self._types = self._types | {Type.FLOAT: "double"}
        self._inputs = len(program.u_names)

    def _value(self, item: Operand, kind: Type | Wide | None) -> str:
        if kind is Type.FLOAT and not isinstance(item, Node):
            return _double(item)
        return super()._value(item, kind)

    def _element(self, array: Array, index: Operand) -> str:
        place = f"ptr @array.{array.name}, {self._typed(index, Type.INT)}"
        return self._compute(f"getelementptr inbounds {_ELEMENTS[array.code]}, {place}")

    def _is_finite(self, value: str) -> str:
        size = self._compute(f"call double @llvm.fabs.f64(double {value})")
        return self._compute(f"fcmp olt double {size}, {_double(np.inf)}")

    def _statement(self, statement: ir.Statement) -> None:
        match statement:
            case ir.Store(array, index, value):
                stored = self._typed(value, Type.FLOAT if array.code == "f" else Type.INT)
                self._lines.append(f"store {stored}, ptr {self._element(array, index)}")
            case ir.Copy(target, source):
                whole = f"[{source.length} x {_ELEMENTS[source.code]}]"
                content = self._compute(f"load {whole}, ptr @array.{source.name}")
                self._lines.append(f"store {whole} {content}, ptr @array.{target.name}")
            case ir.RequireFinite(values):
                for value in values:
                    finite = self._is_finite(self._value(value, Type.FLOAT))
                    self._branch(finite, self._labels(1)[0], self._handlers[-1])
            case _:
                super()._statement(statement)

    def _node(self, node: Node) -> str:
        if node.op == "given":
            return self._given(*node.data)
        if node.op == "load":
            element = self._element(node.data, node.args[0])
            return self._compute(f"load {_ELEMENTS[node.data.code]}, ptr {element}")
        if node.op not in _LIBRARY and node.op not in _INTRINSICS:
            return super()._node(node)
        name = node.op if node.op in _LIBRARY else f"llvm.{_INTRINSICS[node.op]}.f64"
        arguments = ", ".join(self._typed(value, Type.FLOAT) for value in node.args)
        return self._compute(f"call double @{name}({arguments})")

    def _given(self, name: str, k: int) -> str:
        if name == "updating":
            return "true"
        column = {"predicting": 0, "dt": 2, "u": 3}.get(name, 3 + self._inputs) + k
        row = self._compute("load ptr, ptr @row")
        place = self._compute(f"getelementptr double, ptr {row}, i32 {column}")
        value = self._compute(f"load double, ptr {place}")
        if name == "predicting":
            return self._compute(f"fcmp oeq double {value}, 0.0")
        return self._is_finite(value) if name == "present" else value


def _global(array: Array) -> str:
    kind = _ELEMENTS[array.code]
    values = [f"{kind} {_double(v) if array.code == 'f' else v}" for v in array.initial or ()]
    content = f"[{', '.join(values)}]" if values else "zeroinitializer"
    return f"@array.{array.name} = internal global [{array.length} x {kind}] {content}"


def _source(program: Program, gate_at: int) -> str:
    lengths = {array.name: array.length for array in program.arrays}
    driver = _DRIVER.format(
        settings_bytes=8 * lengths["settings"],
        width=3 + len(program.u_names) + len(program.z_names),
        readings=lengths["outcomes"],
        bytes=8 * lengths["outcomes"],
        gate=gate_at,
    )
    declarations = [
        f"declare double @{name}({', '.join(['double'] * count)}) nobuiltin nounwind memory(none)"
        for name, count in _LIBRARY.items()
    ]
    functions = [_HostPrinter(function, program).text() for function in program.functions]
    return "\n".join([*map(_global, program.arrays), *declarations, *functions, driver])


class MachineCode:
    """Raises ImportError or OSError where llvmlite is absent, or cannot run code here."""

    def __init__(self, program: Program, gate_at: int) -> None:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
        machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
        module = binding.parse_assembly(_source(program, gate_at))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        options = binding.create_pipeline_tuning_options(speed_level=1)
        passes = binding.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        self._engine = binding.create_mcjit_compiler(module, machine)
        # LLVM ends the process over a symbol that it cannot find.
        if not all(map(binding.address_of_symbol, _LIBRARY)):
            raise OSError("the C library's maths is not loaded")
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 3)
        self._run = signature(self._engine.get_function_address("run"))

    def __call__(self, table: np.ndarray, settings: np.ndarray, results: np.ndarray) -> None:
        """All three are contiguous float64, and the table has a row or more."""
        self._run(len(table), table.ctypes.data, settings.ctypes.data, results.ctypes.data)
