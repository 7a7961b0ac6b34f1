"""A two-wheeled robot's pose, from its wheel encoders and radio ranges to fixed beacons.

    microbayes deploy beacons
    mpremote cp examples/robot/main.py :

                      Pico         ESP32
left encoder A, B     GP10, GP11   GPIO32, GPIO33   power the encoders from 3V3
right encoder A, B    GP12, GP13   GPIO25, GPIO26   if a wheel counts backwards, swap A and B
range module's TX     GP1          GPIO16
range module's RX     GP0          GPIO17
Join all grounds, and give the motors a supply of their own.

The range module, such as a UWB tag, sends lines of `BEACON,METRES`. Adapt `read_ranges` to yours.

The ESP32 is the classic one. For a C3 or an S3, change the pin numbers.
"""

import sys
import time

from beacons_kalman import KalmanFilter
from machine import UART, Pin

# Measure these on your robot and in your room.
METRES_PER_COUNT = 0.002
WHEEL_BASE = 0.3  # m
BEACONS = {b"0": (0.0, 0.0), b"1": (8.0, 0.0), b"2": (8.0, 6.0), b"3": (0.0, 6.0)}
START = {"x": 1.0, "y": 1.0, "heading": 0.0}
PRINT_LOG = False  # True prints the odometry and the ranges, for `microbayes record`
LOG_ROW = "ticks_us:{} distance:{} turn:{} range:{} beacon_x:{} beacon_y:{}"


class Wheel:
    def __init__(self, a: int, b: int) -> None:
        self.count = self.taken = 0
        self.b = Pin(b, Pin.IN, Pin.PULL_UP)
        Pin(a, Pin.IN, Pin.PULL_UP).irq(self.on_edge, Pin.IRQ_RISING)

    def on_edge(self, _pin: Pin) -> None:
        self.count += -1 if self.b.value() else 1

    def travel(self) -> float:
        """Metres since the last call. Only the handler writes `count`, so no edge is lost."""
        before, self.taken = self.taken, self.count
        return (self.taken - before) * METRES_PER_COUNT


if sys.platform == "rp2":
    left, right = Wheel(10, 11), Wheel(12, 13)
    uart = UART(0, 115200, tx=Pin(0), rx=Pin(1))
else:
    left, right = Wheel(32, 33), Wheel(25, 26)
    uart = UART(2, 115200, tx=17, rx=16)
unfinished = b""


def read_ranges() -> list:
    """Each new range, with its beacon's place."""
    global unfinished
    lines = (unfinished + (uart.read() or b"")).split(b"\n")
    unfinished = lines.pop()[-80:]
    ranges = []
    for line in lines:
        try:
            name, metres = line.strip().split(b",")
            ranges.append((float(metres),) + BEACONS[name])
        except (KeyError, ValueError):  # a garbled line
            pass
    return ranges


f = KalmanFilter(**START)

last = time.ticks_us()
while True:
    time.sleep_ms(100)
    now = time.ticks_us()
    on_left, on_right = left.travel(), right.travel()
    distance, turn = (on_left + on_right) / 2, (on_right - on_left) / WHEEL_BASE
    f.predict([distance, turn], time.ticks_diff(now, last) / 1e6)
    last = now
    ranges = read_ranges()
    for reading in ranges:
        f.update(reading)
    if PRINT_LOG:
        for reading in ranges or [(None, None, None)]:
            print(LOG_ROW.format(now, distance, turn, *reading))
            distance = turn = 0  # the first row has it all
    else:
        print(f"ticks_us:{now} x:{f.x[0]:.3f} y:{f.x[1]:.3f} heading:{f.x[2]:.4f}")
