"""A two-wheeled robot finds itself on a floor plan, with three HC-SR04 ultrasonic sensors.

Draw your walls in home.txt, and place your sensors in robot.py. Then, in this folder:

    microbayes floorplan home.txt --out home_floor.py
    microbayes deploy robot.py --particles 300
    mpremote cp main.py :

                          Pico         ESP32
left encoder A, B         GP10, GP11   GPIO32, GPIO33   power the encoders from 3V3
right encoder A, B        GP12, GP13   GPIO25, GPIO26   if a wheel counts backwards, swap A and B
right sensor TRIG, ECHO   GP2, GP3     GPIO4, GPIO34    an ECHO gives 5 V: put 1 kOhm in series,
front sensor TRIG, ECHO   GP4, GP5     GPIO18, GPIO35   and 2 kOhm from the pin to ground
left sensor TRIG, ECHO    GP6, GP7     GPIO19, GPIO39
Join all grounds, and give the motors a supply of their own.

The ESP32 is the classic one. For a C3 or an S3, change the pin numbers.
"""

import sys
import time

from machine import Pin, time_pulse_us
from robot_particle import ParticleFilter

from microbayes.wheels import Wheels

# Measure these on your robot.
COUNTS_PER_METRE = 500
TRACK = 0.15  # m between the wheels
START = {"x": 1.0, "y": 1.0, "heading": 0.0}  # roughly; with {}, the robot searches
PRINT_LOG = False  # True prints the counts and the ranges, for `microbayes record`
LOG_ROW = "ticks_us:{} left:{} right:{} range_0:{} range_1:{} range_2:{}"
METRES_PER_MICROSECOND = 171.5e-6  # of an echo, there and back


class Encoder:
    def __init__(self, a: int, b: int) -> None:
        self.count = 0
        self.b = Pin(b, Pin.IN, Pin.PULL_UP)
        Pin(a, Pin.IN, Pin.PULL_UP).irq(self.on_edge, Pin.IRQ_RISING)

    def on_edge(self, _pin: Pin) -> None:
        self.count = self.count + (-1 if self.b.value() else 1) & 0xFFFF


class Sonar:
    def __init__(self, trigger: int, echo: int) -> None:
        self.trigger, self.echo = Pin(trigger, Pin.OUT, value=0), Pin(echo, Pin.IN)

    def metres(self) -> "float | None":
        self.trigger.value(1)
        time.sleep_us(10)
        self.trigger.value(0)
        pulse = time_pulse_us(self.echo, 1, 25_000)
        return pulse * METRES_PER_MICROSECOND if pulse > 0 else None


if sys.platform == "rp2":
    left, right = Encoder(10, 11), Encoder(12, 13)
    sonars = Sonar(2, 3), Sonar(4, 5), Sonar(6, 7)
else:
    left, right = Encoder(32, 33), Encoder(25, 26)
    sonars = Sonar(4, 34), Sonar(18, 35), Sonar(19, 39)

wheels = Wheels(COUNTS_PER_METRE, TRACK)
f = ParticleFilter(**START)

last = time.ticks_us()
while True:
    time.sleep_ms(100)
    ranges = [sonar.metres() for sonar in sonars]
    now, counts = time.ticks_us(), (left.count, right.count)
    f.step(ranges, wheels.motion(*counts), time.ticks_diff(now, last) / 1e6)
    last = now
    if PRINT_LOG:
        print(LOG_ROW.format(now, counts[0], counts[1], *ranges))
    else:
        x, y, heading = f.x
        print(f"ticks_us:{now} x:{x:.3f} y:{y:.3f} heading:{heading:.3f} lost:{f.lost:d}")
