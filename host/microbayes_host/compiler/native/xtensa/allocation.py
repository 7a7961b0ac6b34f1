"""Gives each Value a register for as long as it can, in one pass over the code.

When registers run out, the Value whose next use is furthest away loses its own. Every write is
followed by a `spill`, so that any Value may be dropped at any time; frame.py removes the spills
that nothing reloads. Where paths meet, each one shuffles its registers to an agreed state.

Calls rotate the register window by 8: integers go in a10 to a15 and arrive in a2 to a7, and a2 to
a7 survive. Between the module's own functions, floats go in f0 onwards.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import count

from microbayes_host.compiler.native.xtensa.instructions import (
    Instruction,
    Label,
    Register,
    Routine,
    Value,
    plain,
)
from microbayes_host.compiler.native.xtensa.liveness import liveness
from microbayes_host.compiler.native.xtensa.moves import fetch, shuffle

State = dict[Value, Register]

# Those that calls are likeliest to overwrite come first.
_REGISTERS = {
    "a": [("a", number) for number in (*range(9, 16), *range(7, 1, -1))],
    "f": [("f", number) for number in range(16)],
}
_WINDOW = frozenset(("a", number) for number in range(8, 16))
_FLOATS = frozenset(_REGISTERS["f"])
_INCOMING, _OUTGOING = 2, 10
_CALLEE_ADDRESS = ("a", 9)
# Registers of each kind that a loop keeps for its own passing values.
_LOOP_ROOM = 5


def allocate(code: list[Instruction]) -> tuple[list[Instruction], frozenset[Register]]:
    """The code on real registers, and the caller's registers that it overwrites."""
    allocator = _Allocator(code)
    return allocator.run(), _WINDOW | _FLOATS & allocator.touched


def _passed(values: Iterable[Value], first_integer: int) -> dict[Register, Value]:
    numbers = {"a": count(first_integer), "f": count()}
    return {(value.kind, next(numbers[value.kind])): value for value in values}


def _by_register(state: State) -> dict[Register, Value]:
    return {register: value for value, register in state.items()}


class _Allocator:
    def __init__(self, code: list[Instruction]) -> None:
        self._code = code
        self._before, self._after = liveness(code)
        self._uses: dict[Value, list[int]] = defaultdict(list)
        self._outlive_calls = 0
        self._loop_ends: dict[Label, int] = {}
        self._survey()
        self._position = 0
        self._loops: list[range] = []
        self._state: State = {}
        self._output: list[Instruction] = []
        self._agreed: dict[Label, State] = {}
        # The jumps to each label, with the state at each. Their shuffles are written last.
        self._arrivals: dict[Label, dict[Instruction, State]] = defaultdict(dict)
        self.touched: set[Register] = set()

    def _survey(self) -> None:
        passed = set()
        for k, item in enumerate(self._code):
            for value in item.reads:
                self._uses[value].append(k)
            if item.name == "call":
                self._outlive_calls |= self._before[k] & self._after[k]
            if item.name == "label":
                passed.add(item.operands[0])
            if item.destination and item.destination in passed:
                self._loop_ends[item.destination] = k

    def run(self) -> list[Instruction]:
        special = {"copy": self._copy, "enter": self._enter, "call": self._call}
        special["return"] = self._return
        reachable = True
        for position, item in enumerate(self._code):
            self._position = position
            self._loops = [loop for loop in self._loops if position in loop]
            self._keep(self._before[position])
            if item.name == "label":
                reachable = self._label(item.operands[0], reachable)
            elif reachable:
                special.get(item.name, self._ordinary)(item)
                for value in item.writes:
                    number = self._state[value][1]
                    self._output.append(Instruction("spill", (number,), writes=(value,)))
                self.touched.update(self._state.values())
                reachable = item.falls_through
        return self._with_shuffles()

    def _keep(self, live: int) -> None:
        self._state = {value: place for value, place in self._state.items() if value.among(live)}

    def _next_use(self, value: Value) -> int:
        uses = self._uses[value]
        k = bisect_left(uses, self._position)
        following = uses[k] if k < len(uses) else 2 * len(self._code)
        for loop in reversed(self._loops):
            if following in loop:
                break
            if (first := bisect_left(uses, loop.start)) < k:
                return uses[first] + len(loop)
        return following + len(self._code) * bool(self._loops and following not in self._loops[-1])

    def _free(self, value: Value, taken: Collection[Register]) -> Register | None:
        lasting = value.constant is None and value.among(self._outlive_calls)
        choices = _REGISTERS[value.kind][:: -1 if lasting else 1]
        return next((register for register in choices if register not in taken), None)

    def _take(self, value: Value, pinned: Collection[Value] = ()) -> Register:
        register = self._free(value, self._state.values())
        if register is None:
            others = [v for v in self._state if v.kind == value.kind and v not in pinned]
            register = self._state.pop(max(others, key=self._next_use))
        self._state[value] = register
        self.touched.add(register)
        return register

    def _bring(self, values: Collection[Value]) -> None:
        for value in values:
            if value not in self._state:
                self._output += fetch(self._take(value, values), value)

    def _ordinary(self, item: Instruction) -> None:
        self._bring(item.reads)
        places = dict(self._state)
        self._keep(self._after[self._position])
        for value in item.writes:
            self._state[value] = places[value] = places.get(value) or self._take(value)
        operands = [places[part][1] if isinstance(part, Value) else part for part in item.operands]
        self._output.append(plain(item.name, *operands))
        if item.destination:
            self._arrivals[item.destination][self._output[-1]] = dict(self._state)

    def _copy(self, item: Instruction) -> None:
        target, source = item.operands
        held = dict(self._state)
        self._keep(self._after[self._position])
        if source in held and source not in self._state:
            self._state[target] = held[source]
        else:
            self._output += shuffle(held, {self._take(target): source})

    def _enter(self, item: Instruction) -> None:
        self._state = {value: place for place, value in _passed(item.writes, _INCOMING).items()}

    def _return(self, item: Instruction) -> None:
        wanted = _passed(item.reads, _INCOMING)
        self._output += [*shuffle(self._state, wanted), plain("retw.n")]
        self.touched.update(wanted)

    def _call(self, item: Instruction) -> None:
        callee, *arguments = item.operands
        wanted = _passed(arguments, _OUTGOING)
        if isinstance(callee, Routine):
            call, clobbers = plain("call8", callee), callee.clobbers
        else:
            call, clobbers = plain("callx8", _CALLEE_ADDRESS[1]), _WINDOW | _FLOATS
            wanted[_CALLEE_ADDRESS] = callee
        held = self._state
        self._keep(self._after[self._position])
        self._shelter(clobbers, item.writes)
        self._output += [*shuffle(held, wanted | _by_register(self._state)), call]
        self._state |= {value: place for place, value in _passed(item.writes, _OUTGOING).items()}
        self.touched |= clobbers

    def _shelter(self, clobbers: frozenset[Register], results: Collection[Value]) -> None:
        """Move what is needed soonest to registers that a call spares, and drop the rest."""
        kept = {value: place for value, place in self._state.items() if value not in results}
        self._state = {value: place for value, place in kept.items() if place not in clobbers}
        for value in sorted(kept, key=self._next_use):
            if value.constant is None and value not in self._state:
                register = self._free(value, clobbers.union(self._state.values()))
                self._state |= {value: register} if register else {}

    def _label(self, label: Label, fallen_into: bool) -> bool:
        """Agree on the state here. Return whether any path leads here."""
        states = [*self._arrivals[label].values(), *[self._state] * fallen_into]
        if not states:
            return False
        held, live = self._state, self._before[self._position]
        self._state = {
            value: place
            for value, place in states[0].items()
            if value.among(live) and all(value in state for state in states)
        }
        if label in self._loop_ends:
            self._start_loop(range(self._position, self._loop_ends[label] + 1))
        if fallen_into:
            self._output += shuffle(held, _by_register(self._state))
        self._output.append(plain("label", label))
        self._agreed[label] = dict(self._state)
        return True

    def _start_loop(self, loop: range) -> None:
        """Hold what the loop reads, as far as there is room, and nothing else."""
        self._loops.append(loop)
        read = dict.fromkeys(value for k in loop for value in self._code[k].reads)
        self._state = {value: place for value, place in self._state.items() if value in read}
        for value in read:
            held = sum(other.kind == value.kind for other in self._state)
            has_room = held + _LOOP_ROOM < len(_REGISTERS[value.kind])
            if has_room and value not in self._state and value.among(self._before[loop.start]):
                self._take(value)

    def _with_shuffles(self) -> list[Instruction]:
        """A conditional branch that needs a shuffle makes a detour past the function's end."""
        code: list[Instruction] = []
        detours: list[Instruction] = []
        for item in self._output:
            if label := item.destination:
                moves = shuffle(self._arrivals[label][item], _by_register(self._agreed[label]))
                if item.name == "j":
                    code += moves
                elif moves:
                    detour = Label()
                    item = plain(item.name, *item.operands[:-1], detour)
                    detours += [plain("label", detour), *moves, plain("j", label)]
            code.append(item)
        return code + detours
