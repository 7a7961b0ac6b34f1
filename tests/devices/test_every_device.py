"""What every kind of device must do alike."""

import itertools
import struct

import pytest

from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.devices import BoardError

COUNTER = """
calls = 0
def count(record):
    global calls
    calls += 1
    if record == b"bad":
        raise ValueError("a bad record")
    return calls.to_bytes(2, "little") + record
"""


def test_info_matches_the_interpreter(device):
    expected = {
        "linux": (64, False),
        "darwin": (64, False),
        "webassembly": (64, True),
        "rp2": (32, False),
        "esp32": (32, False),
    }
    info = device.info
    assert (info.float_bits, info.has_ulab) == expected[info.platform]
    assert info.mpy_version == (6, 3)
    assert info.free_heap > 100_000
    assert ("emulated" in info.name) == (info.platform == "rp2")
    assert device.execute("import sys; print(sys.implementation._machine)") == info.machine + "\n"


def test_execute_keeps_a_namespace_and_returns_any_text(device):
    assert device.execute("text = 'é\\x03\\x04>>> raw REPL' * 30") == ""
    assert device.execute("print(text, 1, sep='|')") == "é\x03\x04>>> raw REPL" * 30 + "|1\n"


@pytest.mark.parametrize(
    ("source", "kind"),
    [
        ("print('before'); 1 / 0", "ZeroDivisionError"),
        ("def (", "SyntaxError"),
        ("import absent_module", "ImportError"),
        ("raise SystemExit", "SystemExit"),
        ("import micropython; micropython.heap_lock(); bytes(100)", "MemoryError"),
    ],
)
def test_an_exception_is_reported_and_survived(device, source, kind):
    with pytest.raises(BoardError, match=kind) as caught:
        device.execute(source)
    assert caught.value.kind == kind
    assert "agent" not in caught.value.traceback
    assert device.execute("print(6 * 7)") == "42\n"


@pytest.mark.parametrize("block", [20, 1000])
def test_a_full_heap_gets_its_own_cure(device, block):
    if device.info.has_ulab:
        pytest.skip("the WebAssembly heap grows on demand")
    device.reset()  # so that no earlier test's garbage lends it room
    with pytest.raises(BoardError, match="out of memory.*fewer particles"):
        device.execute(f"hoard = None\nwhile True: hoard = (hoard, bytes({block}))")
    assert device.execute("del hoard; print('usable')") == "usable\n"


def test_loaded_files_import_lazily_and_twice(device):
    arch = device.info.arch
    device.load(
        {
            "parcel/__init__.mpy": cross_compile("def late():\n from . import inner", "parcel"),
            "parcel/inner.mpy": cross_compile("def f(x):\n return x + 1", "i", arch, bool(arch)),
            "plain.py": b"size = 1 #".ljust(2048, b"-"),  # exactly one block
        }
    )
    assert device.execute("import parcel, plain, sys; print(plain.size)") == "1\n"
    handler = "lambda record: parcel.late() or bytes([parcel.inner.f(record[0])])"
    assert list(device.stream(handler, [b"\1", b"\2", b"\3"])) == [b"\2", b"\3", b"\4"]
    again = "del sys.modules['parcel.inner']; import parcel.inner; print(parcel.inner.f(9))"
    assert device.execute(again) == "10\n"
    device.load({"plain.mpy": cross_compile("size = 2", "plain.py")})
    assert device.execute("import plain; print(plain.size)") == "2\n"


def test_a_module_can_read_a_part_of_its_own_file(device):
    source = b"f = open(__file__, 'rb'); f.seek(4000); b = bytearray(9); print(b[:f.readinto(b)]) #"
    device.load({"reader.py": source.ljust(4000) + b"tail"})
    assert device.execute("import reader") == "bytearray(b'tail')\n"


def test_a_traceback_names_the_users_file(device):
    device.load({"faulty.py": b"\n\nraise KeyError('x')"})
    with pytest.raises(BoardError, match='KeyError: x .File "faulty.py", line 3'):
        device.execute("import faulty")


def test_every_byte_value_and_size_crosses_intact(device):
    traps = struct.pack("<4f", 131.0, 8.25, 8.8125, 8.625)
    records = [
        traps,
        b"",
        bytes(range(256)) * 4,
        b"\xfe\xb5\xfe\xfestopped",
        b"\n" * 71,
        b"\3" * 72,
    ]
    assert list(device.stream("lambda record: record", records)) == records


def test_replies_may_be_large_reused_arrays(device):
    device.reset()  # earlier tests leave the heap in fragments
    device.execute(
        "from array import array\n"
        "cloud = array('f', bytes(4 * 8000))\n"
        "def mark(record):\n"
        "    cloud[-1] = record[0]\n"
        "    return cloud if record[0] == 2 else memoryview(cloud)[-2:]"
    )
    replies = list(device.stream("mark", [b"\1", b"\2", b"\3"]))
    device.execute("del cloud")
    large = bytes(4 * 7999) + struct.pack("<f", 2)
    assert replies == [struct.pack("<2f", 0, 1), large, struct.pack("<2f", 0, 3)]


def test_a_handler_may_print(device):
    handler = "lambda record: print('MicroPython v1\\n>>> \\x04', record) or record"
    records = [bytes([number]) for number in range(30)]
    assert list(device.stream(handler, records)) == records
    assert device.execute("print('clean')") == "clean\n"


def test_a_failing_handler_keeps_earlier_replies_and_runs_no_later_record(device):
    device.execute(COUNTER)
    replies = []
    with pytest.raises(BoardError, match="a bad record"):
        replies.extend(device.stream("count", [b""] * 20 + [b"bad"] + [b""] * 200))
    assert replies == [struct.pack("<H", number) for number in range(1, 21)]
    assert device.execute("print(calls)") == "21\n"


def test_a_failing_source_of_records_keeps_earlier_replies(device):
    def records():
        yield from [b"a"] * 9
        raise LookupError("row 10")

    replies = []
    with pytest.raises(LookupError, match="row 10"):
        replies.extend(device.stream("lambda record: record", records()))
    assert replies == [b"a"] * 9


def test_an_endless_stream_can_be_left(device):
    device.execute(COUNTER)
    stream = device.stream("count", itertools.repeat(b"x"))
    assert list(itertools.islice(stream, 10))[-1] == b"\x0a\0x"
    assert 10 <= int(device.execute("print(calls)")) < 5000
    with pytest.raises(RuntimeError, match="ended by another call"):
        next(stream)


def test_reset_forgets_names_and_files(device):
    device.load({"gone.py": b""})
    device.execute("import gone")
    device.reset()
    with pytest.raises(BoardError, match="NameError"):
        device.execute("gone")
    with pytest.raises(BoardError, match="ImportError"):
        device.execute("import gone")
