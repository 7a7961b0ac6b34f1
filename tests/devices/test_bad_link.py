"""Damage, slowness and failure on the way to a board."""

import random
import socket
import struct
import subprocess
import sys
import threading
import time

import pytest

from microbayes_host.devices import open_device
from microbayes_host.devices.link import patience
from microbayes_host.errors import DeviceError
from support.as_a_user import assert_repl_is_usable
from support.loopback import LoopbackServer, connect
from support.relay import Relay
from support.serial_board import SerialBoard

# Each reply depends on every record so far, so a record that is lost or repeated shows.
CHAIN = b"""
from binascii import crc32
state = 0
def step(record):
    global state
    state = crc32(record, state)
    return state.to_bytes(4, "little") * (1000 if record[0] == 0 else record[0] % 30 + 1)
"""
PADDING = b"# a comment that lengthens the upload\n" * 150


def replay(device, count, seed=0):
    generator = random.Random(seed)
    records = [generator.randbytes(generator.randrange(12, 100)) for _ in range(count)]
    on_host = {}
    exec(CHAIN, on_host)
    assert list(device.stream("chain.step", records)) == [on_host["step"](r) for r in records]


def load_chain(device):
    device.load({"chain.py": CHAIN + PADDING})
    device.execute("import chain")


def assert_mpremote_works(url):
    command = [sys.executable, "-m", "mpremote", "connect", url, "exec", "print(6 * 7)"]
    assert subprocess.run(command, capture_output=True, timeout=60).stdout.strip() == b"42"


@pytest.mark.parametrize(("seed", "at_start", "later"), [(1, 1e-4, 1e-3), (2, 5e-4, 3e-3)])
def test_damage_changes_no_result(board, seed, at_start, later):
    with Relay(board.url, at_start, seed) as relay, open_device(relay.url) as device:
        load_chain(device)
        relay.damage = later
        replay(device, 1200, seed)
        assert device.execute("print('é' * 3000)") == "é" * 3000 + "\n"
    assert relay.faults > 100
    assert board.overflow == 0


@pytest.mark.parametrize("kind", ["pico-socket", "esp32", "esp32c3"])
def test_damage_changes_no_result_on_stock_firmware(start_board, kind):
    url = start_board(kind)
    with Relay(url, 1e-4, seed=3) as relay, open_device(relay.url) as device:
        before = device.execute("import os; print(os.listdir())")
        load_chain(device)
        relay.damage = 1e-3
        replay(device, 300)
        relay.damage = 0
        assert device.execute("print(os.listdir())") == before
    assert relay.faults > 20
    assert_repl_is_usable(url)


@pytest.mark.parametrize("fault", [b"", b"\x01", b"\x02", b"\x03", b"\x04", b"\x04\x04"])
def test_the_start_survives_a_control_character_for_the_end_of_a_command(board, impatient, fault):
    commands = iter(range(1000))
    with Relay(board.url) as relay:
        relay.to_board.damage = lambda data, _rate: (
            data[:-1] + fault if data.endswith(b")\x04") and next(commands) == 3 else data
        )
        with open_device(relay.url) as device:
            assert device.execute("print('up')") == "up\n"


def test_a_line_too_noisy_to_start_on_is_named(board):
    with Relay(board.url) as relay:
        relay.to_board.damage = lambda data, _rate: data.replace(b"_p('", b"_p(")
        with pytest.raises(DeviceError, match="Cannot start.*SyntaxError.*too noisy.*cable"):
            open_device(relay.url)
    assert_repl_is_usable(board.url)


def test_noise_that_reads_as_ctrl_c_cuts_no_step(board):
    with Relay(board.url) as relay, open_device(relay.url) as device:
        load_chain(device)
        writes = iter(range(10**6))
        relay.to_board.damage = lambda data, _rate: (
            b"\x03" + data[1:] if next(writes) % 5 == 0 and len(data) > 1 else data
        )
        replay(device, 200)


def test_a_break_in_the_line_is_bridged(board):
    with Relay(board.url, baud=500_000) as relay, open_device(relay.url) as device:
        load_chain(device)
        threading.Timer(0.1, setattr, (relay, "silent", True)).start()
        threading.Timer(1.0, setattr, (relay, "silent", False)).start()
        replay(device, 300)
    assert board.overflow == 0


@pytest.mark.parametrize("latency", [0, 0.05])
def test_slow_steps_never_overflow_the_input_buffer(board, latency):
    records = [bytes([number]) * 60 for number in range(16)]
    with Relay(board.url) as relay, open_device(relay.url) as device:
        relay.damage, relay.latency = 2e-3, latency
        device.execute("import time")
        handler = "lambda record: time.sleep_ms(100) or record"
        assert list(device.stream(handler, records)) == records
        relay.damage = relay.latency = 0
    assert board.overflow == 0


@pytest.mark.parametrize("chip", [b"ESP32", b"ESP32C3"])
def test_only_a_c3_on_a_socket_is_sent_less_than_its_uart_interrupts_at(board, chip):
    chunks = []

    def pose_as_chip(data, _rate):
        chunks.extend([len(data)] * data.startswith(b"_p("))
        return data.replace(b"print(sys.implementation)", b"print(%r)" % chip)

    with Relay(board.url) as relay:
        relay.to_board.damage = pose_as_chip
        with open_device(relay.url) as device:
            board.fullest = 0
            load_chain(device)
            replay(device, 200)
    assert [max(chunks) < 120, board.fullest < 120] == [chip == b"ESP32C3"] * 2


def test_the_model_board_does_overflow_without_flow_control():
    with SerialBoard(main="import time; time.sleep(30)") as board, connect(board.url) as line:
        line.sendall(bytes(300))
        line.shutdown(socket.SHUT_WR)
        while line.recv(100):
            pass
        assert board.overflow == 300 - 259


@pytest.mark.parametrize("kind", ["esp32", "esp32c3"])
def test_the_heartbeat_outlives_a_spell_without_interrupts(start_board, kind):
    """A write to flash is such a spell."""
    hold_then_work = """
import machine, time
state, began = machine.disable_irq(), time.ticks_us()
while time.ticks_diff(time.ticks_us(), began) < 200_000:
    pass
machine.enable_irq(state)
while True:
    pass
"""
    with open_device(start_board(kind)) as device, pytest.raises(DeviceError, match="not finish"):
        device.execute(hold_then_work, timeout=patience() + 10)


@pytest.mark.parametrize("has_timer", [True, False])
def test_slow_work_is_not_taken_for_a_dead_board(impatient, has_timer):
    with SerialBoard(has_timer=has_timer) as board, open_device(board.url) as device:
        assert device.execute("import time; time.sleep(3); print('awake')") == "awake\n"


def test_a_paused_consumer_is_not_taken_for_a_dead_board(board, impatient):
    with open_device(board.url) as device:
        stream = device.stream("lambda record: record * 500", [b"ab"] * 50)
        first = next(stream)
        time.sleep(2.5)
        assert [first, *stream] == [b"ab" * 500] * 50


def fail_in_mid_run(device, mishap, message):
    records = (struct.pack("<I", number) for number in range(10**6))
    with pytest.raises(DeviceError, match=message) as caught:
        for number, reply in enumerate(device.stream("lambda record: record", records)):
            assert reply == struct.pack("<I", number)
            if number == 50:
                mishap()
    assert caught.value.exit_status == 3


@pytest.mark.parametrize("kind", ["serial", "esp32c3"])
def test_a_pulled_usb_cable(start_board, kind):
    url = start_board(kind)
    with Relay(url) as relay, open_device(relay.url) as device:
        fail_in_mid_run(device, relay.hang_up, "was lost.*cable was pulled")
    assert_mpremote_works(url)


@pytest.mark.parametrize("kind", ["serial", "esp32c3"])
@pytest.mark.parametrize("half_a_line", [b"", b":AAAA"])
def test_a_board_that_was_abandoned_yields_to_a_terminal(start_board, kind, half_a_line):
    url = start_board(kind)
    with Relay(url) as relay, open_device(relay.url):
        relay.hang_up()
    with connect(url) as terminal:
        terminal.sendall(half_a_line)
        time.sleep(3 if half_a_line else 0)
        for key in (b"\x03", b"\x03", b"\x02"):
            terminal.sendall(key)
            time.sleep(0.3)
    assert_repl_is_usable(url)


def test_a_pulled_wire(board, impatient):
    with Relay(board.url) as relay:
        with open_device(relay.url) as device:
            fail_in_mid_run(device, lambda: setattr(relay, "silent", True), "Check its cable")
            with pytest.raises(DeviceError, match="Reset or reopen"):
                device.execute("")
        relay.silent = False
        with open_device(relay.url) as device:
            assert device.execute("print('back')") == "back\n"


@pytest.mark.parametrize("main", ["", "import time\nwhile True: print(21.5); time.sleep_ms(5)"])
def test_a_reset_in_mid_run(impatient, main):
    with SerialBoard(main) as board:
        with open_device(board.url) as device:
            fail_in_mid_run(device, board.press_reset, "was reset")
        assert_repl_is_usable(board.url)


@pytest.mark.parametrize("kind", ["pico-socket", "esp32c3"])
def test_a_reset_and_an_endless_loop_on_stock_firmware(start_board, kind):
    url = start_board(kind)
    with open_device(url) as device:
        with pytest.raises(DeviceError, match="did not finish within 6 s"):
            device.execute("while True: pass", timeout=6)
        device.reset()
        with pytest.raises(DeviceError, match="was reset"):
            device.execute("import machine; machine.reset()")
    assert_repl_is_usable(url)


@pytest.mark.parametrize("has_timer", [True, False])
def test_an_endless_loop_leaves_the_repl_usable(has_timer):
    with SerialBoard(has_timer=has_timer) as board:
        with open_device(board.url) as device, pytest.raises(DeviceError, match="endless loop"):
            device.execute("while True: pass", timeout=0.2)
        assert_repl_is_usable(board.url)


def test_ctrl_c_on_the_host_leaves_the_repl_usable(board):
    with pytest.raises(KeyboardInterrupt), open_device(board.url) as device:
        for _ in device.stream("lambda record: record * 5000", [b"abc"] * 100):
            raise KeyboardInterrupt
    assert_repl_is_usable(board.url)
    assert board.overflow == 0


def test_a_busy_main_is_interrupted_and_the_flash_is_left_alone():
    main = "while True:\n    print('reading', 21.5)"
    with SerialBoard(main) as board:
        (board.flash / "model.py").write_text("origin = 'flash'")
        with open_device(board.url) as device:
            assert device.execute("import model; print(model.origin)") == "flash\n"
            device.load({"model.py": b"origin = 'host'"})
            assert device.execute("import model; print(model.origin)") == "host\n"
        files = {path.name: path.read_text() for path in board.flash.iterdir()}
    assert files == {"main.py": main, "model.py": "origin = 'flash'"}


def test_a_board_too_small_for_the_link():
    with SerialBoard(heap="14K") as board:
        with pytest.raises(DeviceError, match="out of memory"):
            open_device(board.url)
        assert_repl_is_usable(board.url)


class OtherDevice(LoopbackServer):
    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def serve(self, client):
        while client.recv(100):
            client.sendall(self.answer)


@pytest.mark.parametrize(
    ("answer", "message"),
    [(b"", "Nothing answers"), (b"$GPGGA,1\xff\r\n", "No MicroPython prompt.*GPGGA.*flash")],
)
def test_a_port_that_is_not_micropython(impatient, answer, message):
    with OtherDevice(answer) as other, pytest.raises(DeviceError, match=message):
        open_device(other.url)
