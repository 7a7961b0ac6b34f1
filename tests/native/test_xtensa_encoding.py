"""Every Xtensa encoding, read back by an independent disassembler."""

import random

import pytest

from microbayes_host.compiler.native.xtensa.encoding import FORMS, anchor, encode

capstone = pytest.importorskip("capstone", minversion="6.0.0a0")
ADDRESS = 0x100000


def samples(name):
    """Each operand's every value (or its ends and a sample), with the others drawn at random."""
    draw, fields = random.Random(name), FORMS[name].fields
    yield [draw.choice(field.values) for field in fields]
    for position, field in enumerate(fields):
        values = field.values
        for value in (
            values if len(values) <= 256 else [values[0], values[-1], *draw.sample(values, 200)]
        ):
            operands = [draw.choice(other.values) for other in fields]
            operands[position] = value
            yield operands


def read_back(code, address):
    reader = capstone.Cs(capstone.CS_ARCH_XTENSA, capstone.CS_MODE_XTENSA_ESP32)
    [instruction] = reader.disasm(code, address)
    assert instruction.size == len(code)
    words = filter(None, instruction.op_str.replace(". ", "").split(", "))
    return instruction.mnemonic, [word if word[0].isalpha() else int(word, 0) for word in words]


@pytest.mark.parametrize("name", FORMS)
def test_capstone_reads_what_was_meant(name):
    for k, operands in enumerate(samples(name)):
        address = ADDRESS + k % 4
        if name == "extui" and operands[2] + operands[3] > 32:
            continue
        # capstone gives a literal's address, and a branch's distance.
        plain = {"number": 0, "label": anchor(name, address) if name == "l32r" else 0}
        meant = [
            plain[field.kind] + value if field.kind in plain else f"{field.kind}{value}"
            for field, value in zip(FORMS[name].fields, operands, strict=True)
        ]
        assert read_back(encode(name, *operands), address) == (name, meant)


@pytest.mark.parametrize(
    "instruction",
    [("addi", 2, 2, 128), ("lsi", 0, 1, 1024), ("l32i", 2, 1, 2), ("l32r", 2, 0), ("bt", 0, 132)],
)
def test_an_operand_that_does_not_fit_is_refused(instruction):
    with pytest.raises(ValueError, match=instruction[0]):
        encode(*instruction)
