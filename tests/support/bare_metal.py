"""Runs a native filter's machine code on an emulated processor, with no firmware.

A processor has `start` (its RAM), `write(address, data)`, `read(address, size)` and
`call(address, *words)`. Arrays of floats and float objects need nothing of the firmware.
"""

import struct

import numpy as np

from microbayes_host.compiler.blueprint import blueprint
from microbayes_host.compiler.native.engine import machine_code
from microbayes_host.compiler.native.entry import Method
from microbayes_host.compiler.native.objects import KNOWN

RAM_SIZE = 0x40000


class Rp2040:
    """rp2040py's core, with the chip's boot ROM and divider."""

    start = 0x20000000

    def __init__(self):
        from rp2040py.boards import build_rp2040
        from rp2040py.device.bootrom import BOOTROM_B1

        self.chip = build_rp2040("pico")
        self.chip.load_bootrom(BOOTROM_B1)
        self.cycles = 0

    def write(self, address, data):
        self.chip.sram[address - self.start : address - self.start + len(data)] = data

    def read(self, address, size):
        return bytes(self.chip.sram[address - self.start : address - self.start + size])

    def call(self, address, *words):
        core, end = self.chip.core, self.start + RAM_SIZE
        for k, word in {**dict(enumerate(words)), 13: end, 14: end | 1}.items():
            core.registers[k] = word & 0xFFFFFFFF
        core.pc, self.cycles = address, 0
        while core.pc != end:
            self.cycles += core.execute_instruction()
            assert self.cycles < 50_000_000
        return core.registers[0]


class CortexM:
    """unicorn's Cortex-M4 or M33, with its FPU."""

    start = 0x20000000

    def __init__(self, model="M4"):
        import unicorn
        from unicorn import arm_const

        self._arm = arm_const
        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self.cpu.ctl_set_cpu_model(getattr(arm_const, f"UC_CPU_ARM_CORTEX_{model}"))
        self.cpu.mem_map(self.start, RAM_SIZE + 0x1000)
        self.read = self.cpu.mem_read

    def write(self, address, data):
        self.cpu.mem_write(address, bytes(data))

    def call(self, address, *words):
        arm, end = self._arm, self.start + RAM_SIZE
        for k, word in enumerate(words):
            self.cpu.reg_write(arm.UC_ARM_REG_R0 + k, word & 0xFFFFFFFF)
        self.cpu.reg_write(arm.UC_ARM_REG_SP, end)
        self.cpu.reg_write(arm.UC_ARM_REG_LR, end | 1)
        self.cpu.emu_start(address | 1, end)
        return self.cpu.reg_read(arm.UC_ARM_REG_R0)


class BareFilter:
    """For a 32-bit target. `bare["x"]` is one of the program's arrays."""

    def __init__(self, processor, target, file, spec, looped=False):
        self.processor = processor
        self.compiled = machine_code(blueprint(file, spec, 32, looped).program, target)
        layout = self.compiled.layout
        self._arrays = {array.name: array for array in layout.offsets}
        self._free = processor.start
        self._code = self._place(self.compiled.code)
        self._memory = self._place(layout.image().ljust(layout.size, b"\0"))
        # Any distinct addresses will do for types and constants.
        self._known = {name: self._words(0) for name in KNOWN}
        self._known["float32"] = self._known["float"]
        tables = self._words(0, 0, 0, self._place(layout.tables()))
        self._x = self._place(bytes(4 * self._arrays["x"].length))
        known = self._words(0, 0, *self._known.values())
        assert self._invoke(Method.attach, known, self._words(0, 0, 0, self._x), tables)
        if spec.kind == "particle":
            seed = spec.seed
            self["generator"] = [seed & 0xFFFF, seed >> 16 & 0xFFFF, seed >> 32 ^ 0x9E37, 1]
        assert self.run("restart")

    def __getitem__(self, name):
        array = self._arrays[name]
        kind = np.dtype("<" + array.code)
        return np.frombuffer(
            self.processor.read(self._at(name), array.length * kind.itemsize), kind
        )

    def __setitem__(self, name, values):
        self.processor.write(self._at(name), np.array(values, self._arrays[name].code).tobytes())

    def step(self, z, u=None, dt=None):
        """NaN in z is a missing reading."""
        mark = self._free
        done = self._invoke(Method.step, *map(self._object, (z, u, dt)))
        self._free = mark
        return done

    def run(self, name):
        return self._invoke(self.compiled.entry.others[name])

    def _at(self, name):
        if name == "x":
            return self._x
        return self._memory + self.compiled.layout.offsets[self._arrays[name]]

    def _invoke(self, method, *objects):
        function = self._words(0, method, self._memory, self._code)
        result = self.processor.call(self._code, function, len(objects), 0, self._words(*objects))
        return {self._known["True"]: True, self._known["False"]: False}[result]

    def _object(self, value):
        if value is None:
            return self._known["None"]
        content = np.array(value, "<f4").tobytes()
        if np.isscalar(value):
            return self._place(struct.pack("<I", self._known["float"]) + content)
        return self._words(self._known["array"], ord("f"), len(value), self._place(content))

    def _words(self, *words):
        return self._place(struct.pack(f"<{len(words)}I", *words))

    def _place(self, content):
        address, self._free = self._free, self._free + len(content) + -len(content) % 4
        self.processor.write(address, content)
        return address
