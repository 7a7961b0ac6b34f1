"""A bad cable: a relay on loopback that damages, slows or cuts the line to a socket:// device."""

import random
import select
import time
from collections import deque

from support.loopback import LoopbackServer, connect

_BURST = 16  # bytes that a paced line delivers at once


class Direction:
    """One way along the line."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.carried = 0
        self.faults = 0
        self.queue = deque()  # of (when it arrives, bytes)
        self._free_at = 0.0

    def damage(self, data, rate):
        if not rate:
            return data
        result = bytearray()
        for byte in data:
            if self.random.random() >= rate:
                result.append(byte)
                continue
            self.faults += 1
            one_bit, any_bits = 1 << self.random.randrange(8), self.random.randrange(1, 256)
            faults = [[byte ^ one_bit], [byte ^ any_bits], [], [byte, byte]]
            result += bytes(self.random.choice(faults))
        return bytes(result)

    def put(self, data, baud, latency):
        self.carried += len(data)
        self._free_at = max(self._free_at, time.monotonic())
        size = _BURST if baud else len(data) or 1
        for start in range(0, len(data), size):
            burst = data[start : start + size]
            self._free_at += 10 * len(burst) / baud if baud else 0
            self.queue.append((self._free_at + latency, burst))

    def take(self):
        data = b""
        while self.queue and self.queue[0][0] <= time.monotonic():
            data += self.queue.popleft()[1]
        return data


class Relay(LoopbackServer):
    """Open `relay.url` in place of `target`. Every attribute may be changed while it runs.

    `damage` is the share of bytes flipped, dropped or doubled, each way. `baud` paces the line at
    ten bits a byte, and `latency` delays each way by that many seconds. `hang_up()` is a pulled
    USB cable, and `silent = True` is a pulled wire behind a USB adapter that stays.
    """

    def __init__(self, target, damage=0.0, seed=0, baud=None, latency=0.0):
        super().__init__()
        self.target = target
        self.damage = damage
        self.baud = baud
        self.latency = latency
        self.silent = False
        self.to_board = Direction(2 * seed)
        self.to_host = Direction(2 * seed + 1)
        self._planned = deque()

    @property
    def faults(self):
        return self.to_board.faults + self.to_host.faults

    def after(self, carried, action):
        """Call `action` once the board has sent that many bytes. The line waits for it."""
        self._planned.append((carried, action))

    def serve(self, client):
        with connect(self.target) as board:
            ways = {client: (self.to_board, board), board: (self.to_host, client)}
            for direction, _ in ways.values():
                direction.queue.clear()
            while True:
                due = [way.queue[0][0] - time.monotonic() for way, _ in ways.values() if way.queue]
                for source in select.select(list(ways), [], [], max(min([*due, 0.1]), 0))[0]:
                    data = source.recv(4096)
                    if not data:
                        return
                    direction = ways[source][0]
                    if not self.silent:
                        direction.put(direction.damage(data, self.damage), self.baud, self.latency)
                while self._planned and self.to_host.carried >= self._planned[0][0]:
                    self._planned.popleft()[1]()
                for direction, destination in ways.values():
                    if data := direction.take():
                        destination.sendall(data)
