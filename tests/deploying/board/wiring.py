"""Runs on MicroPython in place of `machine` and `time`, and feeds an example recorded samples.

A sample is (microseconds, value). Each sleep of a millisecond or more moves on to the next one.
"""

import struct
import sys


class Finished(BaseException):
    pass


class Bench:
    samples = iter(())
    now = value = None
    on_sample = None
    pins = {}
    memory = b""
    has_compass = False


def sleep_ms(_):
    try:
        Bench.now, Bench.value = next(Bench.samples)
    except StopIteration:
        raise Finished
    if Bench.on_sample:
        Bench.on_sample()


def turn_wheels():
    wiring = ((10, 11), (12, 13)) if sys.platform == "rp2" else ((32, 33), (25, 26))
    for side, (a, b) in enumerate(wiring):
        Bench.pins[b].level = Bench.value[side] < 0
        for _ in range(abs(Bench.value[side])):
            Bench.pins[a].handler(Bench.pins[a])


class time:
    sleep_ms = sleep_ms
    sleep_us = int

    @staticmethod
    def ticks_us():
        # The clock wraps a fifth of a second into the run.
        return ((Bench.now or 0) - 200_000) % (1 << 30)

    @staticmethod
    def ticks_diff(end, start):
        return (end - start + (1 << 29)) % (1 << 30) - (1 << 29)


class Pin:
    IN = OUT = PULL_UP = IRQ_RISING = 0

    def __init__(self, number, *_, value=1):
        self.level = value
        Bench.pins[number] = self

    def value(self, *level):
        return self.level

    def irq(self, handler, _trigger):
        self.handler, Bench.on_sample = handler, turn_wheels


class ADC:
    ATTN_11DB = 3

    def __init__(self, pin, atten=None):
        pass

    def read_u16(self):
        return Bench.value


class Timer:
    PERIODIC = 1

    def __init__(self, *number):
        pass

    def init(self, freq, mode, callback):
        Bench.on_sample = lambda: callback(self)

    def deinit(self):
        Bench.on_sample = None


class I2C:
    """An MPU-6050, which sleeps until it is woken, and scales as its registers say."""

    def __init__(self, bus, sda, scl, freq):
        self.registers = {0x6B: 0x40, 0x1B: 0, 0x1C: 0}

    def writeto_mem(self, address, register, data):
        self.registers[register] = data[0]

    def scan(self):
        return [0x68] + [0x0C] * (self.registers.get(0x37) == 2 and Bench.has_compass)

    def readfrom_mem(self, address, register, size):
        if (address, register, size) == (0x0C, 0x02, 8):  # an MPU-9250's, with its own axes
            assert self.registers[0x0A] == 0x16
            x, y, z = (round(part / 0.15) for part in Bench.value[6:])
            return struct.pack("<B3hB", 1, y, x, -z, 0x10)
        assert (address, register, size) == (0x68, 0x3B, 14) and not self.registers[0x6B] & 0x40
        if Bench.value is None:
            raise OSError(5)
        per_g = 16384 >> (self.registers[0x1C] >> 3)
        per_degree = 131 / (1 << (self.registers[0x1B] >> 3))
        accel = [round(a / 9.80665 * per_g) for a in Bench.value[:3]]
        gyro = [round(g * 57.29578 * per_degree) for g in Bench.value[3:6]]
        return struct.pack(">7h", *(accel + [0] + gyro))


class UART:
    """A value ends with the text that a range module or a GPS receiver sent."""

    def __init__(self, *_, **pins):
        pass

    def read(self):
        return Bench.value[-1] or None


class RTC:
    def memory(self, *data):
        if data:
            Bench.memory = bytes(data[0])
        return Bench.memory


def time_pulse_us(pin, level, timeout):
    if isinstance(Bench.value, int):
        return Bench.value
    Bench.value[2].append(Bench.value[2].pop(0))  # a robot's sonars answer in turn
    return Bench.value[2][-1]


def deepsleep(milliseconds):
    raise Finished


def run(module, samples):
    Bench.samples, Bench.now, Bench.value = iter(samples), None, samples[0][1]
    last = samples[-1][1]
    Bench.has_compass = isinstance(last, list) and len(last) == 9
    sys.modules["machine"], sys.modules["time"] = sys.modules[__name__], time
    try:
        __import__(module)
    except Finished:
        pass
    finally:
        for name in ("machine", "time", module):
            sys.modules.pop(name, None)
