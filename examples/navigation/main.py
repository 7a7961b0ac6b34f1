"""Position, speed and heading from an MPU-6050 and any GPS module that sends NMEA.

    microbayes deploy navigation --set gps_delay=0.15
    mpremote cp examples/navigation/main.py :

           Pico            ESP32
both VCC   3V3 (pin 36)    3V3
both GND   GND             GND
IMU SDA    GP4 (pin 6)     GPIO21
IMU SCL    GP5 (pin 7)     GPIO22
GPS TX     GP9 (pin 12)    GPIO16

Fix the IMU to the vehicle any way up. docs/navigation.md says how to find your gps_delay.
"""

import sys
import time
from math import degrees, radians
from struct import unpack

from machine import I2C, UART, Pin
from navigation_kalman import KalmanFilter

from microbayes.navigator import Navigator

SDA, SCL, TX, RX = (4, 5, 8, 9) if sys.platform == "rp2" else (21, 22, 17, 16)
ADDRESS = 0x68
ACCEL_SCALE = 9.80665 / 4096  # m/s^2 for each count
GYRO_SCALE = radians(1 / 65.5)  # rad/s for each count

uart = UART(1, baudrate=9600, tx=Pin(TX), rx=Pin(RX), rxbuf=1024)
i2c = I2C(0, sda=Pin(SDA), scl=Pin(SCL), freq=400_000)
for register, value in (
    (0x6B, 0x01),  # wake, on the gyro's clock
    (0x1A, 0x03),  # low-pass at about 43 Hz
    (0x1B, 0x08),  # +-500 deg/s
    (0x1C, 0x10),  # +-8 g
):
    i2c.writeto_mem(ADDRESS, register, bytes([value]))
time.sleep_ms(100)


def read_imu() -> list:
    counts = unpack(">7h", i2c.readfrom_mem(ADDRESS, 0x3B, 14))  # temperature is in the middle
    return [c * GYRO_SCALE for c in counts[4:]] + [c * ACCEL_SCALE for c in counts[:3]]


f = KalmanFilter()
navigator = Navigator(f)

last = printed = time.ticks_us()
while True:
    time.sleep_ms(8)
    navigator.feed(uart.read())
    now = time.ticks_us()
    try:
        imu = read_imu()
    except OSError:  # a loose wire: the next step covers the gap
        continue
    navigator.step(imu, time.ticks_diff(now, last) / 1e6)
    last = now
    if navigator.origin and time.ticks_diff(now, printed) >= 200_000:
        printed, outputs = now, f.outputs
        lat, lon = str(navigator).split(",")
        print(f"ticks_us:{now} lat:{lat} lon:{lon} speed:{outputs['speed']:.2f}", end=" ")
        print(f"heading:{degrees(outputs['heading']):.1f}")
