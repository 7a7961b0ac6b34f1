"""Runs RV32 code under unicorn."""

from unicorn import UC_ARCH_RISCV, UC_MODE_RISCV32, Uc, riscv_const

from support.bare_metal import RAM_SIZE

_RETURN, _STACK, _ARGUMENTS = 1, 2, 10
# The stack, global and thread pointers, and s0 to s11.
_PRESERVED = (2, 3, 4, 8, 9, *range(18, 28))
_MOST_MICROSECONDS = 60_000_000


class RiscV:
    """A processor as in bare_metal.py. Its FPU stays off, so a float instruction raises."""

    start = 0x3FC80000

    def __init__(self, size=RAM_SIZE):
        self._end = self.start + size + -size % 0x1000
        self.cpu = Uc(UC_ARCH_RISCV, UC_MODE_RISCV32)
        self.cpu.mem_map(self.start, self._end + 0x1000 - self.start)
        self.read = self.cpu.mem_read

    def write(self, address, data):
        self.cpu.mem_write(address, bytes(data))

    def call(self, address, *words):
        given = {number: 0x1111 * number for number in _PRESERVED}
        given |= {_RETURN: self._end, _STACK: self._end, **dict(enumerate(words, _ARGUMENTS))}
        for number, word in given.items():
            self.cpu.reg_write(riscv_const.UC_RISCV_REG_X0 + number, word & 0xFFFFFFFF)
        self.cpu.emu_start(address, self._end, timeout=_MOST_MICROSECONDS)
        assert self.cpu.reg_read(riscv_const.UC_RISCV_REG_PC) == self._end, "the code did not end"
        assert all(self._register(number) == given[number] for number in _PRESERVED)
        return self._register(_ARGUMENTS)

    def _register(self, number):
        return self.cpu.reg_read(riscv_const.UC_RISCV_REG_X0 + number)
