"""Seeded functions in the Python that a model may use.

Their numbers are small multiples of 1/64, so float32 and float64 give exactly the same.
"""

import random

TABLES = """
from array import array
LISTED = [3, -1, 4, 1, -5, 9, 2, -6]
QUARTERS = (0.25, -1.5, 2.0, 0.75, -0.5)
SHORTS = array("h", [(k * 37) % 601 - 300 for k in range(90)])
SINGLES = array("f", [k % 7 / 4 for k in range(70)])
BYTES = bytes((k * 91) % 256 for k in range(300))
GRID = [[(i * j) % 5 - 2 for j in range(20)] for i in range(6)]
RAGGED = ((1, 2), (3,), (4.5, 5, 6))
"""


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def fill(self, forms, depth):
        form = self.random.choice(forms)
        parts = {"F": self.number, "I": self.whole, "C": self.condition}
        head, *rest = form.split("$")
        return head + "".join(parts[part[0]](depth - 1) + part[1:] for part in rest)

    def number(self, depth):
        if depth <= 0:
            return self.random.choice(["a", "b", "c", "a", "b", "0.75", "2", "-1.5"])
        forms = [
            *("($F + $F)", "($F - $F)", "($F * 2)", "(-$F)", "abs($F)", "float($F)", "float($I)"),
            *("min($F, $F)", "max($F, $F, 0)", "($F if $C else $F)", "($F % 2)", "($F // 0.5)"),
            *("QUARTERS[$I]", "SINGLES[$I]", "RAGGED[$I % 3][$I % 2]", "[a, b, c][$I % 4 - 1]"),
            *("($F or $F)", "($F and $F)", "($I * $F / 4)", "hypot(3 * (a - a + 1), 4)"),
        ]
        return self.fill(forms, depth)

    def whole(self, depth):
        if depth <= 0:
            return self.random.choice(["int(a)", "round(b)", "floor(c)", "n", "n", "3", "-2"])
        forms = [
            *("int($F)", "round($F)", "ceil($F)", "($I + $I)", "($I - $I)", "($I * 3)", "abs($I)"),
            *("($I // 3)", "($I % 5)", "($I // $I)", "($I % $I)", "($I >> 1)", "($I & 6)"),
            *("LISTED[$I]", "(SHORTS[$I] % 7)", "(BYTES[$I] >> 5)", "GRID[$I][$I]", "int($C)"),
            *(
                "len(RAGGED[$I % 3])",
                "min($I, $I)",
                "($I if $C else $I)",
                "sum(k < a for k in LISTED)",
            ),
        ]
        return self.fill(forms, depth)

    def condition(self, depth):
        forms = ["($F < $F)", "(0 < $F)", "($F >= $F)", "(-1 <= $F < 2)", "($I == $I)"]
        joined = ["($C and $C)", "($C or $C)", "(not $C)", "($I in (1, 2, -3))"]
        return self.fill(forms + joined * (depth > 0), depth)

    def block(self, depth, in_loop=False):
        lines = []
        for _ in range(self.random.randint(1, 3)):
            lines += self.statement(depth, in_loop)
        return ["    " + line for line in lines]

    def statement(self, depth, in_loop):
        pick = self.random.random()
        if depth <= 0 or pick < 0.35:
            forms = ["a = $F % 8", "b = $F % 8 - 4", "c = min(max($F, -9), 9)", "n = $I % 7 - 2"]
            return [self.fill(forms, 3)]
        if pick < 0.55:
            exits = ["return $F", *["break", "continue"] * in_loop]
            return [self.fill(["if $C:"], 2), "    " + self.fill(exits, 2)]
        if pick < 0.75:
            sides = [self.block(depth - 1, in_loop) for _ in range(2)]
            return [self.fill(["if $C:"], 2), *sides[0], "else:", *sides[1]]
        if pick < 0.87:
            heads = ["for n in range(2):", "for n in range(12):", "for n in range($I % 4):"]
            return [self.fill(heads, 1), *self.block(depth - 1, True)]
        left = f"left_{depth}"
        head = [self.fill([f"{left} = $F % 4"], 2), f"while {left} > 0:", f"    {left} -= 0.75"]
        return [*head, *self.block(depth - 1, True)]

    def function(self, name):
        body = [*self.block(2), *self.block(2), self.fill(["    return a + b + c + n + $F"], 3)]
        return "\n".join([f"def {name}(a, b, c):", "    n = 1", *body, ""])


def random_functions(seed, count):
    """Source that defines `chosen(k, a, b, c)`, which calls the k-th function."""
    writer = Writer(seed)
    functions = [writer.function(f"function_{k}") for k in range(count)]
    calls = [f"    if k == {k}:\n        return function_{k}(a, b, c)" for k in range(count)]
    return "\n".join([TABLES, *functions, "def chosen(k, a, b, c):", *calls, "    return 0.0\n"])
