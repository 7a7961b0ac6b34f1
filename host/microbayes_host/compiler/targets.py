"""The boards that a module can be built for."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from microbayes_host.errors import InputError


@dataclass(frozen=True)
class Board:
    name: str
    arch: str | None  # as mpy-cross names it; None where only bytecode runs
    float_bits: int = 32
    heap: int = 200_000  # bytes that stock firmware leaves free, roughly
    # Of a connected board: what keeps native code from it or slows that, and a trial's result.
    remark: str = ""
    has_passed: bool = False

    @property
    def is_proven(self) -> bool:
        """Whether native is its default engine."""
        return self.has_passed or (self.name in NATIVE_BOARDS and NATIVE_BOARDS[self.name].proven)


class Native(NamedTuple):
    """How the native engine serves a board."""

    module: str  # in compiler/native; it defines TARGET
    proven: bool = False  # under the chip's real firmware, which makes native the default engine
    needs_llvm: bool = True


# Each board, the word for its chip in sys.implementation._machine, and its machine code if any.
_TABLE = (
    (Board("pico", "armv6m", heap=220_000), "RP2040", Native("rp2040", proven=True)),
    (Board("pico2", "armv7emsp", heap=470_000), "RP2350", Native("thumb", proven=True)),
    (Board("pico2-riscv", "rv32imc", heap=470_000), "RP2350", Native("riscv")),
    (Board("pyboard", "armv7emsp", heap=100_000), "STM32F4", Native("thumb", proven=True)),
    (Board("cortex-m", "armv7emsp", heap=100_000), "", Native("thumb", proven=True)),
    (
        Board("esp32", "xtensawin", heap=160_000),
        "ESP32",
        Native("xtensa", proven=True, needs_llvm=False),
    ),
    (Board("esp32s2", "xtensawin", heap=100_000), "ESP32S2", None),
    (Board("esp32s3", "xtensawin", heap=220_000), "ESP32S3", Native("xtensa", needs_llvm=False)),
    (Board("esp32c3", "rv32imc", heap=170_000), "ESP32C3", Native("riscv", proven=True)),
    (Board("esp32c6", "rv32imc", heap=300_000), "ESP32C6", Native("riscv")),
    (Board("riscv", "rv32imc", heap=100_000), "", Native("riscv")),
    (Board("builtin", "x64", float_bits=64, heap=2_000_000), "LINUX", Native("x64", proven=True)),
    (Board("any", None), "", None),
)
BOARDS = {board.name: board for board, _, _ in _TABLE}
NATIVE_BOARDS = {board.name: native for board, _, native in _TABLE if native}


def board_named(name: str) -> Board:
    if name.lower() not in BOARDS:
        raise InputError(f'There is no board "{name}". Choose from: {", ".join(BOARDS)}.')
    return BOARDS[name.lower()]


class Description(Protocol):
    """What a device must say of itself to be built for."""

    @property
    def platform(self) -> str: ...
    @property
    def machine(self) -> str: ...
    @property
    def arch(self) -> str | None: ...
    @property
    def mpy_version(self) -> tuple[int, int]: ...
    @property
    def float_bits(self) -> int: ...
    @property
    def free_heap(self) -> int: ...


def board_of(info: Description) -> Board:
    """A connected device as a target: by its chip if known, or else by its architecture."""
    machine = f"{info.machine} {info.platform}".upper().replace("-", "")
    # Native code needs the same minor .mpy version as mpy-cross; bytecode only the major one.
    arch = info.arch if info.mpy_version == (6, 3) else None
    family = "armv7emsp" if arch == "armv7emdp" else arch  # double precision runs single's code
    names = {word: b.name for b, word, _ in _TABLE if word in machine and b.arch == family}
    # The longest word, since an ESP32S3 also says ESP32.
    name = names[max(names, key=len)] if names and info.float_bits > 30 else "any"
    remark = _external_ram(name, info) if name in NATIVE_BOARDS else _why_not_native(name, info)
    return Board(name, arch, info.float_bits, info.free_heap, remark)


def _why_not_native(name: str, info: Description) -> str:
    if info.mpy_version != (6, 3):
        return (
            "its firmware takes another version of machine code. Install MicroPython 1.23 or later"
        )
    if not info.arch:
        return (
            "its firmware loads no machine code. An ESP32-C3 or C6 needs MicroPython 1.24 or later"
        )
    if info.float_bits == 30:
        return "its firmware packs floats into 30 bits"
    if name == "esp32s2" or info.arch in ("armv6m", "armv7m", "armv7em", "xtensa"):
        return "its processor has no FPU, and only the RP2040 and RISC-V are served without one"
    return f"there is no back end for {info.arch} on {info.platform}"


def _external_ram(name: str, info: Description) -> str:
    if info.platform != "esp32" or not ("SPIRAM" in info.machine.upper() or info.free_heap > 10**6):
        return ""
    risk = " An ESP32 before revision 3 may also misread it: check long logs." * (name == "esp32")
    return (
        "This firmware keeps its heap in external RAM, so a step is slower and less even than the "
        f"manual says, and the heap does not show how much code fits. "
        f"Firmware without SPIRAM avoids that.{risk}"
    )
