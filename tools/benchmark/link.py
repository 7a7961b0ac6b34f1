"""Measures how much of a 115200 baud line a replay uses when the filter is not the limit.

Records go through a relay that paces each direction at ten bits a byte, to a handler that does no
work. "Busy" is the share of the time in which the busier direction carried bytes, and "payload"
the share in which it carried the records or replies themselves.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import click
from tools.benchmark.parts import Setup, heading, row, skip

from microbayes_host.devices import Device, open_device
from support import qemu
from support.relay import Relay
from support.serial_board import SerialBoard

BAUD = 115200
BYTES_PER_SECOND = BAUD / 10
TARGET = 0.7
SECONDS = 4
# The sizes of a record and its reply, in bytes.
SHAPES = ((12, 30), (32, 64), (32, 120), (60, 300), (60, 30), (32, 8000))


@contextmanager
def board_url(board: str) -> Iterator[str]:
    if board == "model":
        with SerialBoard() as model:
            yield model.url
    else:
        with qemu.qemu_board(board) as url:
            yield url


def replay(device: Device, record_size: int, reply_size: int) -> tuple[int, float]:
    """The number of records in a run of a few seconds, and the time that it took."""
    count = round(SECONDS * BYTES_PER_SECOND / max(record_size, reply_size))
    began = time.monotonic()
    handler = f"lambda record, reply=bytes({reply_size}): reply"
    replies = list(device.stream(handler, [bytes(record_size)] * count))
    assert replies == [bytes(reply_size)] * count
    return count, time.monotonic() - began


@click.command()
@click.option("--board", type=click.Choice(["model", "esp32", "esp32c3"]), default="model")
@click.option("--latency", default=1.0, help="Each way, in ms.")
@click.option("--damage", default=0.0, help="The share of bytes that are damaged.")
@click.pass_obj
def link(setup: Setup, board: str, latency: float, damage: float) -> None:
    """How much of a serial line a replay uses."""
    if board != "model" and (reason := qemu.missing(board)):
        skip("link", reason)
        return
    lowest = 1.0
    with (
        board_url(board) as url,
        Relay(url, damage, baud=BAUD, latency=latency / 1000) as relay,
        open_device(relay.url) as device,
    ):
        heading("Record, reply (bytes)", "Records/s", "Busy", "Payload")
        for record_size, reply_size in SHAPES:
            relay.to_board.carried = relay.to_host.carried = 0
            count, seconds = replay(device, record_size, reply_size)
            capacity = seconds * BYTES_PER_SECOND
            busy = max(relay.to_board.carried, relay.to_host.carried) / capacity
            payload = count * max(record_size, reply_size) / capacity
            rate = count / seconds
            row(f"{record_size}, {reply_size}", f"{rate:.1f}", f"{busy:.0%}", f"{payload:.0%}")
            lowest = min(lowest, busy)
    print(f"The lowest use of the line is {lowest:.0%}; the target is {TARGET:.0%}.")
    if lowest < TARGET:
        setup.misses.append("the use of the line")
