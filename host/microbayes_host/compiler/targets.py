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


class Native(NamedTuple):
    """How the native engine serves a board."""

    module: str  # in compiler/native; it defines TARGET
    proven: bool = False  # under the chip's real firmware, which makes native the default engine
    needs_llvm: bool = True


# Each board, the word for its chip in sys.implementation._machine, and its machine code if any.
_TABLE = (
    (Board("pico", "armv6m", heap=220_000), "RP2040", Native("rp2040", proven=True)),
    (Board("pico2", "armv7emsp", heap=470_000), "RP2350", Native("thumb")),
    (Board("pico2-riscv", "rv32imc", heap=470_000), "RP2350", Native("riscv")),
    (Board("pyboard", "armv7emsp", heap=100_000), "STM32F4", Native("thumb")),
    (
        Board("esp32", "xtensawin", heap=160_000),
        "ESP32",
        Native("xtensa", proven=True, needs_llvm=False),
    ),
    (Board("esp32s2", "xtensawin", heap=100_000), "ESP32S2", None),
    (Board("esp32s3", "xtensawin", heap=220_000), "ESP32S3", Native("xtensa", needs_llvm=False)),
    (Board("esp32c3", "rv32imc", heap=170_000), "ESP32C3", Native("riscv", proven=True)),
    (Board("esp32c6", "rv32imc", heap=300_000), "ESP32C6", Native("riscv")),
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
    """A connected device as a target. An unknown chip gets the name "any"."""
    machine = f"{info.machine} {info.platform}".upper().replace("-", "")
    names = {word: b.name for b, word, _ in _TABLE if word in machine and b.arch == info.arch}
    # The longest word, since an ESP32S3 also says ESP32.
    name = names[max(names, key=len)] if names else "any"
    # Native code needs the same minor .mpy version as mpy-cross; bytecode only the major one.
    arch = info.arch if info.mpy_version == (6, 3) else None
    return Board(name if arch else "any", arch, info.float_bits, info.free_heap)
