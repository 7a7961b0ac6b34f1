"""Seeded random numbers that are the same on every engine, since they are made from integers.

Only small integers occur, so MicroPython allocates nothing for them.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Normal draws come as integers, in this many parts to one standard deviation.
UNIT = 4096
PRIME = 251
# Particles that share one set of keys. Under PRIME, so that no stride comes round again.
BLOCK = 250

# The means of 251 equally likely slices of a normal distribution, scaled to a variance of
# UNIT**2 / 2 and shuffled. A draw is the sum of two.
# fmt: off
TABLE = (
    -174, 174, 1716, 1127, -1580, 116, 973, 1963, 1222, -881, -821, -3753, 1891, -4888, -3441,
    912, -701, -731, -1190, 4560, -2426, -1963, 319, -671, -3010, -2037, 1681, 1580, -1065,
    1613, 701, -1716, 3821, -7300, -1414, 436, -942, -1647, -583, -1681, 583, 3164, 4117, -851,
    -2638, -4282, 3561, 4772, 2037, -3217, -3112, -2913, 5636, 2913, 2188, 1034, -2385, 2595,
    1750, -1096, 6082, -4463, -29, 1447, 1317, 3964, 2682, 1159, -406, 553, -2305, 348, -4772,
    -290, -2074, -2226, 0, 4463, -1222, 3623, -2112, 2638, -1349, -2865, -3687, -4117, -553,
    -1447, 1004, 2266, 203, -145, 5455, -4039, -1285, -791, 5842, 1382, -2509, 145, -1613,
    -6374, 3500, 2150, 494, 1414, -2000, 1647, -1513, 4888, 1820, 761, -4370, 671, -2150, 2509,
    -5636, 791, -348, -6751, -1856, 2345, 821, 2426, -3383, -3891, 5012, -1546, -3623, -494,
    4282, -3326, 2727, 7300, 290, 4663, 731, 406, 2112, 3271, 5147, 851, -3271, -2188, -3561,
    612, 4039, 3061, 1349, 1513, 1253, -377, 1190, -3964, 3010, 2468, 3112, -1750, 1785, 4370,
    -1382, 2961, 1285, 524, -612, -1820, 3891, -436, 881, 261, -2468, -5147, -5294, 1856, 5294,
    -2727, 2865, 377, -87, -2682, 3687, 29, 6751, -761, 642, -1480, 3217, -1891, 58, -2595, -58,
    -973, -232, 1480, 3326, 232, -2818, -203, -2552, -3500, 2818, 1096, -319, -6082, 6374,
    -1253, -4663, 2305, 2552, 4198, -4198, -524, -1127, -642, 1065, -1785, 1546, 3441, 3383,
    -2772, 942, 87, 2226, -1159, 1927, -4560, -1927, 3753, 2772, -912, -5455, 2385, -2961, 465,
    -3164, -3061, -1034, -2266, 2074, -5012, 8585, -1317, -8585, -116, -3821, -2345, 2000,
    -1004, -465, -261, -5842,
)
# fmt: on


class Generator:
    """Doty-Humphrey's sfc16: three chaotic 16-bit words and a counter."""

    def __init__(self, seed: int) -> None:
        self.state = [seed & 0xFFFF, seed >> 16 & 0xFFFF, (seed >> 32 & 0xFFFF) ^ 0x9E37, 1]
        for _ in range(16):
            self.word()

    def word(self) -> int:
        state = self.state
        a, b, c, counter = state
        result = a + b + counter & 0xFFFF
        state[0] = b ^ b >> 5
        state[1] = c + (c << 3) & 0xFFFF
        state[2] = (c << 6 | c >> 10) + result & 0xFFFF
        state[3] = counter + 1 & 0xFFFF
        return result

    def uniform(self) -> float:
        """Strictly between 0 and 1, and exact in float32."""
        return (self.word() + 0.5) / 65536

    def walk(self) -> tuple:
        """A random place in TABLE, and a stride that is not 0."""
        return self.word() * PRIME >> 16, 1 + (self.word() * (PRIME - 1) >> 16)

    def normals(self, out: "Any") -> None:
        """Fill `out` with normal draws times UNIT: two walks through TABLE, added."""
        table = TABLE
        for first in range(0, len(out), BLOCK):
            a, a_stride = self.walk()
            b, b_stride = self.walk()
            for i in range(first, min(first + BLOCK, len(out))):
                out[i] = table[a] + table[b]
                a = (a + a_stride) % PRIME
                b = (b + b_stride) % PRIME
