"""Seeded random numbers that are the same on every engine, since they are made from integers.

Only small integers occur, so MicroPython allocates nothing for them.
"""

from array import array

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.shapes import Indices

# Normal draws come as integers, in this many parts to one standard deviation.
UNIT = 4096
RING = 251
# Particles that share one set of starting places.
BLOCK = 128

# Each ring holds the means of 251 equally likely slices of a normal distribution, scaled to a
# variance of UNIT**2 / 2. They are ordered so that entries at any distance are uncorrelated.
# fmt: off
_RINGS = (
    (
        261, -1285, 4663, 5455, 973, 3061, 4560, -5455, 4463, 1580, 5842, -761, 1127, -553, 1034,
        -2426, 348, -1856, 29, -1820, 6751, 406, 2638, -791, -58, -2818, 3687, 174, -4663, 4282,
        -4039, -2226, 494, -1159, -3164, -881, 5636, 3164, -5842, -3753, 5294, -2509, 612, -912,
        465, -1034, 2188, -2037, 2552, 4117, -29, 3217, -319, -1317, 942, -1065, -3687, 4198, -3061,
        1513, -1004, -232, -1963, -3112, -2188, -116, -2865, 791, 761, -1253, 2727, 2112, -642,
        -3441, -4370, 1349, 821, -1096, 1382, -3326, 881, -3964, 1647, 1750, -821, 1927, 1096,
        -4888, -5012, -436, -2682, -3891, 1716, 1546, -583, 3753, -2552, 851, 1253, 2000, 2037, -87,
        3441, -5636, 1159, 203, -3271, 6374, 3821, 58, 1891, -1613, 4039, -174, -377, -3821, -2000,
        -6374, -2266, -3217, -5294, -701, -671, 2345, -1927, -1480, 3326, -1716, -203, 1681, 2468,
        -7300, 1285, -6082, 4772, 2385, -348, 731, -1382, 2074, -3383, 2913, -1580, 290, -1190,
        2426, 2818, -1750, -2345, -973, -406, -4772, -2074, -2468, -731, 116, 1820, -494, -2913,
        1222, 3112, 1190, -2638, 3500, 6082, 1065, 2266, -8585, 3891, -2150, 4888, 583, -3623,
        -6751, 1004, 671, 642, 1414, -612, 87, 5012, -1349, 3964, 377, 553, -851, 912, 232, -4117,
        4370, 2772, -4198, 2682, -2112, 1480, -4463, -3561, -145, -2727, 2226, 2961, -2385, -1222,
        701, 3561, 0, -4282, 1447, 1613, -1127, 3010, 2150, 2595, -1891, -1681, 7300, -2961, 436,
        1963, 524, -1414, -4560, -1546, 145, 3623, 3383, -290, -1647, 319, -3010, 1856, -261, -2595,
        -1785, 3271, -465, 8585, 2865, -3500, -524, -1447, -2772, 1785, -2305, 2305, -942, -5147,
        2509, -1513, 1317, 5147,
    ),
    (
        290, 1349, -4772, 3500, -524, 436, 1480, -1820, -942, -1253, 4282, 1004, -3500, 2266, 58,
        4663, 642, -3326, -2037, -2188, 5012, -116, -5842, -377, -761, -4560, -1580, -3891, 701,
        -2112, 2865, -348, 3010, 2226, 3217, -6374, 4117, -465, 761, 671, -6751, -6082, -436, -1927,
        0, 2385, 553, 6751, -1546, -7300, -1891, 5842, 3326, -3753, 4560, 1785, 406, -5012, -821,
        1253, -731, -3217, 232, 1382, 4198, 2037, -1785, 2000, 3441, -2818, -2226, 116, 1159, 261,
        -1647, 6082, 1891, 2727, 3383, 2305, 4888, -3623, -494, 524, 2961, 1513, 1750, 8585, 145,
        -232, -791, -3687, 2818, 5636, 5294, 1447, -1096, 731, 1317, 87, -3271, -1513, -2552, 3753,
        -1750, -2426, -4888, -1447, -1681, 2345, -3561, 1034, 2552, 1546, 3821, 465, 1285, -1382,
        -912, -2150, -1034, 1580, 3112, -4198, -2913, 1065, -1222, -3441, -5455, -5294, 821, 4039,
        -4463, -1127, 174, -2595, -3383, 942, -553, 1681, -319, -4370, -261, -3112, -5147, 2682,
        6374, 2913, 1096, 1414, 2150, 5147, 3271, 3164, 3964, -8585, -2638, 973, 319, -2074, 3623,
        -2000, -58, 2188, 2509, -612, -3964, -671, -2727, -2682, 2112, -2468, 1127, -1065, 1856,
        -2961, 1716, -3061, -973, -1159, 377, -1317, -2772, 2074, 1963, -174, -4117, -3164, -2509,
        881, -881, 2468, 3891, 4370, -145, -1613, -583, 29, 1190, 1613, -290, -2385, 851, 4772,
        -2266, 2638, 494, 791, -1963, -1004, -701, 348, -3010, 1222, 3687, 912, 3561, 2426, -4039,
        -1414, 583, -1190, 5455, -1856, 612, -4282, 1647, -1716, -203, 4463, -3821, -2305, -1285,
        2772, -2345, 203, -4663, -851, -1480, -29, -1349, 3061, 7300, -2865, 1820, 2595, -5636, -87,
        -406, -642, 1927,
    ),
)
# fmt: on
# A draw is the sum of one entry from each ring, and the next particle takes the next entries.
# Each ring's start is repeated, so that a block is a plain slice.
TABLE = array("h", _RINGS[0] + _RINGS[0][:BLOCK] + _RINGS[1] + _RINGS[1][:BLOCK])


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

    def places(self) -> "tuple[int, int]":
        """Where in TABLE a block's draws start: one place in each ring."""
        return self.word() * RING >> 16, RING + BLOCK + (self.word() * RING >> 16)

    def normals(self, columns: "list[Indices]") -> None:
        """Fill arrays of one length with normal draws times UNIT."""
        table, n = TABLE, len(columns[0])
        for first in range(0, n, BLOCK):
            for column in columns:
                a, b = self.places()
                for i in range(min(BLOCK, n - first)):
                    column[first + i] = table[a + i] + table[b + i]
