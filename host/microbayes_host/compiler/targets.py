"""The boards that a module can be built for."""

from dataclasses import dataclass
from typing import Protocol

from microbayes_host.errors import InputError


@dataclass(frozen=True)
class Board:
    name: str
    arch: str | None  # as mpy-cross names it; None where only bytecode runs
    float_bits: int = 32
    heap: int = 200_000  # bytes that stock firmware leaves free, roughly


BOARDS = {
    board.name: board
    for board in (
        Board("pico", "armv6m", heap=220_000),
        Board("pico2", "armv7emsp", heap=470_000),
        Board("pico2-riscv", "rv32imc", heap=470_000),
        Board("pyboard", "armv7emsp", heap=100_000),
        Board("esp32", "xtensawin", heap=160_000),
        Board("esp32s2", "xtensawin", heap=100_000),
        Board("esp32s3", "xtensawin", heap=220_000),
        Board("esp32c3", "rv32imc", heap=170_000),
        Board("esp32c6", "rv32imc", heap=300_000),
        Board("builtin", "x64", float_bits=64, heap=2_000_000),
        Board("any", None),
    )
}

# A word in sys.implementation._machine, the architecture, and the board that they mean.
_CHIPS = (
    ("RP2040", "armv6m", "pico"),
    ("RP2350", "armv7emsp", "pico2"),
    ("RP2350", "rv32imc", "pico2-riscv"),
    ("STM32F4", "armv7emsp", "pyboard"),
    ("ESP32S2", "xtensawin", "esp32s2"),
    ("ESP32S3", "xtensawin", "esp32s3"),
    ("ESP32C3", "rv32imc", "esp32c3"),
    ("ESP32C6", "rv32imc", "esp32c6"),
    ("ESP32", "xtensawin", "esp32"),
    ("LINUX", "x64", "builtin"),
)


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
    name = next((n for word, arch, n in _CHIPS if word in machine and arch == info.arch), "any")
    # Native code needs the same minor .mpy version as mpy-cross; bytecode only the major one.
    arch = info.arch if info.mpy_version == (6, 3) else None
    return Board(name if arch else "any", arch, info.float_bits, info.free_heap)
