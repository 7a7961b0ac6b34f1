"""Joins an object file's sections into one piece of code that runs at any address."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from io import BytesIO

from microbayes_host.compiler.native.llvm import ENTRY
from microbayes_host.errors import CompileError

_IN_MEMORY = 2  # SHF_ALLOC


@dataclass(frozen=True)
class Relocation:
    """`place` and `symbol` are offsets into the code."""

    kind: int
    place: int
    symbol: int
    addend: int


# By the ELF number of a relocation: what patches the code for it.
Patches = Mapping[int, Callable[[bytearray, Relocation], None]]
# For the symbols that the object file lacks: more code, and where each symbol is in it.
Library = Callable[[list[str]], tuple[bytes, Mapping[str, int]]]


def link(object_file: bytes, patches: Patches, library: Library | None = None) -> bytes:
    from elftools.elf.elffile import ELFFile
    from elftools.elf.relocation import RelocationSection
    from elftools.elf.sections import SymbolTableSection

    elf = ELFFile(BytesIO(object_file))
    code, starts = bytearray(), {}
    for number, section in enumerate(elf.iter_sections()):
        if section["sh_flags"] & _IN_MEMORY and section.name.startswith((".text", ".rodata")):
            code += bytes(-len(code) % max(section["sh_addralign"], 1))
            starts[number] = len(code)
            code += section.data()
    table = elf.get_section_by_name(".symtab")
    assert isinstance(table, SymbolTableSection)
    symbols = list(table.iter_symbols())
    lacking = [symbol.name for symbol in symbols if symbol["st_shndx"] == "SHN_UNDEF"]
    extra, places = library(lacking) if library else (b"", {})
    code += bytes(-len(code) % 4) + extra

    def address(number: int) -> int:
        symbol = symbols[number]
        if number == 0:
            return 0  # a hint to the linker, with no symbol
        if symbol.name in lacking and symbol.name in places:
            return len(code) - len(extra) + places[symbol.name]
        if symbol["st_shndx"] not in starts:
            raise CompileError(f"the machine code would need the library routine {symbol.name}")
        return int(starts[symbol["st_shndx"]] + symbol["st_value"])

    # The lowest bit of an address marks Thumb code.
    assert address([symbol.name for symbol in symbols].index(ENTRY)) <= 1
    for section in elf.iter_sections():
        if isinstance(section, RelocationSection) and section["sh_info"] in starts:
            for entry in section.iter_relocations():
                relocation = Relocation(
                    entry["r_info_type"],
                    starts[section["sh_info"]] + entry["r_offset"],
                    address(entry["r_info_sym"]),
                    entry.entry.get("r_addend", 0),
                )
                if relocation.kind not in patches:
                    raise CompileError(f"the machine code has relocation {relocation.kind}")
                patches[relocation.kind](code, relocation)
    return bytes(code + bytes(-len(code) % 4))
