"""Roll, pitch and heading from an MPU-9250. It needs no driver.

    microbayes deploy orientation --set mag_x=2 --set mag_y=1 --set mag_z=-3
    mpremote cp examples/orientation/main.py :

MPU-9250   Pico            ESP32
VCC        3V3 (pin 36)    3V3
GND        GND             GND
SDA        GP4 (pin 6)     GPIO21
SCL        GP5 (pin 7)     GPIO22

The settings say how its magnetometer is turned against its gyro. With an MPU-6050 or 6500, which
have none, it gives roll, pitch and a yaw that counts from the start. The heading needs a
calibration: docs/orientation.md has the steps.
"""

import sys
import time
from math import degrees, radians
from struct import unpack

from machine import I2C, Pin
from orientation_kalman import KalmanFilter

SDA, SCL = (4, 5) if sys.platform == "rp2" else (21, 22)
IMU, COMPASS = 0x68, 0x0C
ACCEL_SCALE = 9.80665 / 4096  # m/s^2 for each count
GYRO_SCALE = radians(1 / 16.4)  # rad/s for each count
PRINT_LOG = False  # True prints every sample, for `microbayes record`

i2c = I2C(0, sda=Pin(SDA), scl=Pin(SCL), freq=400_000)
for register, value in (
    (0x6B, 0x01),  # wake, on the gyro's clock
    (0x1A, 0x03),  # low-pass at about 42 Hz
    (0x1B, 0x18),  # +-2000 deg/s
    (0x1C, 0x10),  # +-8 g
    (0x37, 0x02),  # join the magnetometer to the bus
):
    i2c.writeto_mem(IMU, register, bytes([value]))
time.sleep_ms(100)
has_compass = COMPASS in i2c.scan()
if has_compass:
    i2c.writeto_mem(COMPASS, 0x0A, b"\x16")  # 16 bits, 100 times a second


def read_sensors() -> tuple:
    counts = unpack(">7h", i2c.readfrom_mem(IMU, 0x3B, 14))  # temperature is in the middle
    field: list = [None] * 3
    if has_compass:
        is_new, x, y, z, status = unpack("<B3hB", i2c.readfrom_mem(COMPASS, 0x02, 8))
        if is_new & 1 and not status & 0x08:  # it has not overflowed
            field = [x, y, z]
    return [c * ACCEL_SCALE for c in counts[:3]] + field, [c * GYRO_SCALE for c in counts[4:]]


f = KalmanFilter()

if PRINT_LOG:
    print("ticks_us,ax,ay,az,mx,my,mz,gx,gy,gz")
last = printed = time.ticks_us()
while True:
    time.sleep_ms(5)
    now = time.ticks_us()
    try:
        readings, gyro = read_sensors()
    except OSError:  # a loose wire: the next step covers the gap
        continue
    f.step(readings, gyro, time.ticks_diff(now, last) / 1e6)
    last = now
    if PRINT_LOG:
        print(now, *["" if v is None else round(v, 4) for v in readings + gyro], sep=",")
    elif time.ticks_diff(now, printed) >= 100_000:
        printed, angles = now, f.outputs
        shown = [f"{name}:{degrees(angles[name]):.2f}" for name in ("roll", "pitch", "heading")]
        print(f"ticks_us:{now}", *shown)
