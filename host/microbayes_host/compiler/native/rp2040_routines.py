"""Float routines for the RP2040, where its ROM's are slow: sums, products, sin, cos and exp.

Sums, products and conversions round as IEEE 754 says. Like the ROM, they take a subnormal number
for zero, and NaN for infinity. They use r0 to r3 and ip, and save any other register.

A "head" is a float's top nine bits: its sign and exponent.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from microbayes_host.compiler.native.maths_circular import _inverse_turn
from microbayes_host.compiler.native.maths_parts import fit
from microbayes_host.compiler.native.thumb_assembler import assemble

# The significand of r1, shifted right by r3: its whole part into r2, and the rest into r1.
_ALIGN = """
    lsls r1, #9; adds r1, #1; movs r2, #9; rors r1, r2
    movs r2, r1; lsrs r2, r3; rors r1, r3; eors r1, r2
    lsrs r3, r0, #23
"""

# The smaller number goes straight onto the larger one's bits, which is right if the head stays.
_SUMS = f"""
float_sub:
    movs r2, #1; lsls r2, #31; eors r1, r2
float_add:
    lsls r2, r0, #1; lsls r3, r1, #1; cmp r2, r3; bcs ordered
    movs r2, r0; movs r0, r1; movs r1, r2; movs r2, r3; lsls r3, r1, #1
ordered:
    lsrs r2, #24; lsrs r3, #24; beq adding_zero
    cmp r2, #255; beq summed
    subs r3, r2, r3; cmp r3, #25; bhi summed
    movs r2, r0; eors r2, r1; bmi opposite
    {_ALIGN}
    adds r0, r2; lsrs r2, r0, #23; subs r2, r3; bne carried
round_sum:                                  @ r0 by the rest in r1; r2 is 0
    lsls r1, #1; beq half_or_exact
    adcs r0, r2
summed:
    bx lr
half_or_exact:
    bcc summed
    adds r0, #1
to_even:
    lsrs r0, #1; lsls r0, #1; bx lr
adding_zero:
    cmp r2, #0; bne summed
    ands r0, r1; bx lr                      @ two zeros are negative only if both are
carried:
    subs r2, r3, #1; lsls r2, #23; subs r0, r2
    lsls r2, r0, #31; lsrs r1, #1; orrs r1, r2; lsrs r0, #1
with_head:
    lsls r3, #23; adds r0, r3; movs r2, #0; b round_sum
opposite:
    {_ALIGN}
    negs r1, r1; sbcs r0, r2; lsrs r2, r0, #23; subs r2, r3; beq round_sum
    subs r3, #1; mov ip, r3; lsls r2, r3, #23; subs r0, r2
    movs r2, r0; orrs r2, r1; beq summed
cancelled:
    subs r3, #1; adds r1, r1; adcs r0, r0; lsrs r2, r0, #23; beq cancelled
    mov r2, ip; eors r2, r3; lsls r2, #23; bpl with_head
    movs r0, #0; bx lr                      @ the exponent borrowed from the sign
"""

_PRODUCTS = """
float_mul:                                  @ an exponent near the middle has unlike top bits
    lsrs r2, r0, #23; adds r2, #1; lsls r3, r2, #24; adds r3, r3; bvc extreme
    lsls r3, r1, #1; adds r3, r3; bvc extreme
multiply:
    lsrs r3, r1, #23; adds r2, r3; subs r2, #128; mov ip, r2
    lsls r1, #9; adds r1, #1; movs r2, #9; rors r1, r2
    uxtb r2, r0; muls r2, r1                @ a byte of r0 at a time
    lsrs r3, r0, #8; uxtb r3, r3; muls r3, r1
    lsls r0, #9; lsrs r0, #25; adds r0, #128; muls r0, r1
    lsrs r1, r2, #8; adds r3, r1; lsrs r1, r3, #8; orrs r2, r3; adds r0, r1
    mov r3, ip; bmi round
double:
    lsls r0, #1; subs r3, #1
round:                                      @ r0 has its top bit set; r2's low byte is what is left
    lsls r3, #23; lsls r1, r0, #25; beq perhaps_half
nearest:
    lsrs r0, #8; adcs r0, r3
packed:
    bx lr
perhaps_half:
    bcc nearest
    lsls r2, #24; bne nearest
    lsrs r0, #8; adcs r0, r3; b to_even
extreme:
    lsls r2, r0, #1; lsrs r2, #24; cmp r2, #255; beq infinite
    lsls r3, r1, #1; lsrs r3, #24; beq zero
    cmp r3, #255; beq infinite
    cmp r2, #0; beq zero
    adds r2, r3; subs r2, #127; bmi zero
    cmp r2, #254; bhi infinite
    lsrs r2, r0, #23; adds r2, #1; b multiply
infinite:
    movs r2, #255; lsls r2, #23; b signed
zero:
    movs r2, #0
signed:
    eors r0, r1; lsrs r0, #31; lsls r0, #31; orrs r0, r2; bx lr

float_to_float:
    asrs r3, r0, #31; eors r0, r3; subs r0, r3; lsls r3, #8; adds r3, #157
pack:                                       @ r0 / 2^31, under the head r3 + 1
    lsrs r2, r0, #16; bne within_16
    lsls r0, #16; beq packed
    subs r3, #16
within_16:
    lsrs r2, r0, #24; bne within_8; lsls r0, #8; subs r3, #8
within_8:
    lsrs r2, r0, #28; bne within_4; lsls r0, #4; subs r3, #4
within_4:
    lsrs r2, r0, #30; bne within_2; lsls r0, #2; subs r3, #2
within_2:
    movs r2, #0; cmp r0, #0; bmi round
    b double
"""

_FLOOR = """
float_floor:
    lsls r2, r0, #1; beq floored
    movs r1, #0; mvns r1, r1; lsrs r2, #24; subs r2, #127; bmi below_one
    lsrs r1, #9; lsrs r1, r2; cmp r0, #0; bpl cut       @ r1: the bits after the point
    adds r0, r1
cut:
    bics r0, r1
floored:
    bx lr
below_one:
    asrs r0, #31; subs r1, #128; lsls r1, #23; ands r0, r1; bx lr       @ 0 or -1
"""

_FIXED_POINT = """
high:                                       @ r0 * r1 / 2^32, at most 3 too small; r1 stays
    lsrs r2, r0, #16; uxth r0, r0; lsrs r3, r1, #16; muls r0, r3; muls r3, r2
    lsrs r0, #16; adds r0, r3; uxth r3, r1; muls r3, r2; lsrs r3, #16; adds r0, r3; bx lr
series:                                     @ c - z (c - z (...)) for z in r0, c from r4 on
    lsrs r5, r0, #16; uxth r1, r0; ldm r4, r0
term:
    lsrs r2, r0, #16; uxth r0, r0; muls r0, r5; movs r3, r1; muls r3, r2; muls r2, r5
    lsrs r0, #16; lsrs r3, #16; adds r0, r3; adds r0, r2
    ldm r4, r2; subs r0, r2, r0; cmp r2, #0; bpl term
    bx lr
"""


def _series(function: Callable, limit: float, terms: int) -> str:
    """For a function that falls from 1 with alternating terms. The 1 ends the table."""
    slopes = fit(lambda z: (1 - function(z)) / z, 0, limit, terms - 1)
    return ".word " + " ".join(str(round(abs(c) * 2**31)) for c in (*reversed(slopes), 1))


def _circular() -> str:
    # A word of zeros, then enough of 1 / 2 pi for the largest float.
    turn = " ".join(str(_inverse_turn(32 * 6) >> 32 * k & 0xFFFFFFFF) for k in range(6, -1, -1))
    limit = (math.pi / 4) ** 2
    return f"""
float_cos:
    movs r1, #1; lsls r0, #1; lsrs r0, #1; b circular
float_sin:
    movs r1, #0
circular:                                   @ r6: the result's head; r7: the angle in turns
    push r4, r5, r6, r7, lr
    lsls r7, r1, #30; lsrs r6, r0, #23; uxtb r2, r6; cmp r2, #255; beq circled
    lsls r0, #8; movs r1, #1; lsls r1, #31; orrs r0, r1
    movs r3, #126; subs r3, r2; ble reduce
    mov ip, r0; lsrs r0, r3; b evaluate     @ below 0.5, the sine keeps every bit of the angle
reduce:                                     @ by the 64 bits of 1 / 2 pi that matter
    lsrs r6, #8; lsls r6, #31; adds r7, r6; lsrs r1, r0, #8
    subs r2, #118; lsrs r3, r2, #5; lsls r3, #2; adr r4, inverse_turn; adds r4, r3
    ldm r4, r0, r5, r6; movs r3, #31; ands r2, r3; adds r3, #1; subs r3, r2
    lsls r0, r2; movs r4, r5; lsrs r4, r3; orrs r0, r4; muls r0, r1; adds r7, r0
    lsls r5, r2; lsrs r6, r3; adds r0, r5, r6; bl high; adds r7, r0
    lsls r0, r7, #2; asrs r5, r0, #31; eors r0, r5; lsls r0, #1
    ldr r1, eighth_turn; bl high; mov ip, r0    @ radians from the nearest quarter turn
    movs r2, #1; lsls r2, #29; adds r7, r2; movs r6, r7
    lsls r2, r7, #1; bmi with_sign
    eors r6, r5
with_sign:
    lsrs r6, #31; lsls r6, #8; adds r6, #126
evaluate:
    movs r1, r0; bl high; lsls r7, #1; bmi cosine
    adr r4, sine_ratios; bl series; mov r1, ip; bl high; b finish
cosine:
    adr r4, cosines; bl series; lsrs r6, #8; lsls r6, #8; adds r6, #126
finish:
    movs r3, r6; bl pack
circled:
    pop r4, r5, r6, r7, pc
.align
eighth_turn:
    .word {round(math.pi / 4 * 2**32)}
inverse_turn:
    .word {turn}
sine_ratios:
    {_series(lambda z: np.sin(np.sqrt(z)) / np.sqrt(z), limit, 3)}
cosines:
    {_series(lambda z: np.cos(np.sqrt(z)), limit, 4)}
"""


def _exponential() -> str:
    return f"""
float_exp:                                  @ 2^whole 2^-rest, for x / ln 2 = whole - rest
    push r4, r5, r6, lr
    asrs r5, r0, #31; lsls r4, r0, #1; lsrs r4, #24; cmp r4, #133; bhi out_of_range
    lsls r0, #8; movs r1, #1; lsls r1, #31; orrs r0, r1; ldr r1, binary_log_e; bl high
    movs r2, #157; subs r2, r4; movs r6, r0; lsrs r6, r2
    subs r2, #32; bpl all_rest
    negs r2, r2; lsls r0, r2; b split
all_rest:
    lsrs r0, r2
split:
    eors r6, r5; adds r6, #127; cmp r6, #0; ble out_of_range
    cmp r6, #254; bgt out_of_range
    eors r0, r5; mvns r0, r0; adr r4, halvings; bl series
    movs r3, r6; bl within_2; pop r4, r5, r6, pc
out_of_range:
    movs r0, #255; lsls r0, #23; bics r0, r5; pop r4, r5, r6, pc
.align
binary_log_e:
    .word {round(math.log2(math.e) * 2**31)}
halvings:
    {_series(lambda z: np.exp2(-z), 1, 6)}
"""


OPERATIONS = ("add", "sub", "mul", "to_float", "floor", "sin", "cos", "exp")


def symbol(op: str) -> str:
    return f"float_{op}"


def routines(wanted: Collection[str]) -> tuple[bytes, dict[str, int]]:
    """The code behind these symbols, and the place of each in it."""
    circular = _circular() if {symbol("sin"), symbol("cos")} & set(wanted) else ""
    exponential = _exponential() if symbol("exp") in wanted else ""
    shared = _FIXED_POINT if circular or exponential else ""
    floor = _FLOOR if symbol("floor") in wanted else ""
    return assemble(_SUMS + _PRODUCTS + floor + shared + circular + exponential)
