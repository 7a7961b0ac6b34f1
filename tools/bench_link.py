"""Measures how much of a 115200 baud line a replay uses when the filter is not the limit.

Records go through a relay that paces each direction at ten bits a byte, to a handler that does no
work. "Busy" is the share of the time in which the busier direction carried bytes, and "payload"
the share in which it carried the records or replies themselves.

    python tools/bench_link.py [--board model|esp32|esp32c3] [--latency MS] [--damage SHARE]
"""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from microbayes_host.devices import Device, open_device

BAUD = 115200
BYTES_PER_SECOND = BAUD / 10
TARGET = 0.7
SECONDS = 4
# The sizes of a record and its reply, in bytes.
SHAPES = ((12, 30), (32, 64), (32, 120), (60, 300), (60, 30), (32, 8000))


@contextmanager
def board_url(board: str) -> Iterator[str]:
    if board == "model":
        with import_module("support.serial_board").SerialBoard() as model:
            yield model.url
    else:
        with import_module("support.qemu").qemu_board(board) as url:
            yield url


def replay(device: Device, record_size: int, reply_size: int) -> tuple[int, float]:
    """The number of records in a run of a few seconds, and the time that it took."""
    count = round(SECONDS * BYTES_PER_SECOND / max(record_size, reply_size))
    began = time.monotonic()
    handler = f"lambda record, reply=bytes({reply_size}): reply"
    replies = list(device.stream(handler, [bytes(record_size)] * count))
    assert replies == [bytes(reply_size)] * count
    return count, time.monotonic() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--board", choices=["model", "esp32", "esp32c3"], default="model")
    parser.add_argument("--latency", type=float, default=1.0, help="each way, in ms")
    parser.add_argument("--damage", type=float, default=0.0, help="the share of bytes damaged")
    options = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    make_relay = import_module("support.relay").Relay
    lowest = 1.0
    with (
        board_url(options.board) as url,
        make_relay(url, options.damage, baud=BAUD, latency=options.latency / 1000) as relay,
        open_device(relay.url) as device,
    ):
        print("| Record, reply (bytes) | Records/s | Busy | Payload |\n|---|---|---|---|")
        for record_size, reply_size in SHAPES:
            relay.to_board.carried = relay.to_host.carried = 0
            count, seconds = replay(device, record_size, reply_size)
            capacity = seconds * BYTES_PER_SECOND
            busy = max(relay.to_board.carried, relay.to_host.carried) / capacity
            payload = count * max(record_size, reply_size) / capacity
            rate = count / seconds
            print(f"| {record_size}, {reply_size} | {rate:.1f} | {busy:.0%} | {payload:.0%} |")
            lowest = min(lowest, busy)
    print(f"The lowest use of the line is {lowest:.0%}; the target is {TARGET:.0%}.")
    return 0 if lowest >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
