"""Branches and loops whose conditions are known only on the board.

Both sides of a branch are run from the same heap, and what they leave is joined. So code grows
with the number of `if`s, and not with the number of paths.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from microbayes.domain import out_of_domain
from microbayes_host.compiler.ir.builder import Builder, Cell
from microbayes_host.compiler.ir.program import Block, Node, Type, Variable
from microbayes_host.compiler.ir.symbols import Condition, Number, Symbol
from microbayes_host.compiler.tracing.heap import Container, Heap, Snapshot, refill
from microbayes_host.compiler.tracing.joining import (
    UNBOUND,
    Join,
    Maybe,
    Pairing,
    TracedDual,
    assign,
    common_type,
    is_same,
    zero,
)
from microbayes_host.compiler.tracing.tables import Row


@dataclass
class _Side:
    block: Block
    result: object
    changes: dict[int, Container]


@dataclass(eq=False)
class _Carried:
    """Stands for a number that changes from one turn of a loop to the next."""

    variable: Variable
    first: Number


class Flow:
    def __init__(self, b: Builder) -> None:
        self.b, self.heap = b, Heap()
        # The conditions that are known, within the branches that are open.
        self._facts: dict[Node, bool] = {}

    def settled(self, condition: Condition) -> Condition:
        if isinstance(condition, Symbol):
            return self._facts.get(condition.node, condition)
        return condition

    def branch(
        self, condition: Condition, then: Callable[[], Any], otherwise: Callable[[], Any]
    ) -> Any:
        """A side that leaves the model's domain, as by raising, refuses the step."""
        condition = self.settled(condition)
        if not isinstance(condition, Symbol):
            return then() if condition else otherwise()
        before = self.heap.open()
        try:
            first = self._side(then, condition.node, True, before)
            second = first and self._side(otherwise, condition.node, False, before)
        finally:
            self.heap.close()
        if not (first and second):
            self.b.require(condition if first else self.b.negate(condition))
            return then() if first else otherwise()
        join = Join(self.b, condition, first.block, second.block)
        pairing = Pairing(join, (first.changes, second.changes), before)
        joined = {
            key: pairing.contents(
                *(side.changes.get(key, before[key][1]) for side in (first, second))
            )
            for key in first.changes | second.changes
        }
        result = pairing.values(first.result, second.result)
        for key, contents in joined.items():
            refill(before[key][0], contents)
        self.heap.entangle(pairing.blends)
        return result

    def _side(
        self, run: Callable[[], Any], condition: Node, holds: bool, before: Snapshot
    ) -> _Side | None:
        earlier = self._facts
        self._facts = earlier | _implied(condition, holds)
        try:
            with self.b.nested() as block:
                result = run()
        except Exception as error:
            self.heap.take_back(before)
            if not out_of_domain(error):
                raise
            return None
        finally:
            self._facts = earlier
        return _Side(block, result, self.heap.take_back(before))

    def repeat(self, turn: Callable[[], Condition]) -> None:
        """Run `turn` until it gives false. Trial turns find what must be kept in variables."""
        before = self.heap.open()
        try:
            loop = _Loop(self, before)
            while loop.widen(turn):
                pass
            loop.write(turn)
        finally:
            self.heap.close()


class _Loop:
    def __init__(self, flow: Flow, before: Snapshot) -> None:
        self._b, self._heap, self._before = flow.b, flow.heap, before
        # What each container that a turn changes holds when a turn begins.
        self._entry: dict[int, Container] = {}
        self._carried: list[_Carried] = []
        self._blends: list[tuple[object, object]] = []

    def widen(self, turn: Callable[[], Condition]) -> bool:
        """Try a turn, and return whether it changed a number that was taken to stay the same."""
        known = [carried.variable.type for carried in self._carried]
        with self._b.nested():
            self._enter()
            turn()
            self._entry = self._paired(self._carry)
        return known != [carried.variable.type for carried in self._carried]

    def write(self, turn: Callable[[], Condition]) -> None:
        b = self._b
        for carried in self._carried:
            assign(b.block, carried.variable, carried.first)
        going = b.cell(True, "going")
        with b.loop_while(lambda: going.value):
            self._enter()
            going.value = turn()
            self._paired(self._store)
        self._enter()
        self._heap.entangle(self._blends)

    def _paired(self, join: Callable[[Any, Any], Any]) -> dict[int, Container]:
        before = self._before
        changes = self._heap.take_back(before)
        numbers = (Symbol, int, float, _Carried)
        pairing = Pairing(join, (self._entry, changes), before, numbers)
        paired = {
            key: pairing.contents(
                *(side.get(key, before[key][1]) for side in (self._entry, changes))
            )
            for key in self._entry | changes
        }
        self._blends += pairing.blends
        return paired

    def _carry(self, old: Any, new: Any) -> object:
        b = self._b
        if isinstance(old, _Carried):
            if new is not UNBOUND and b.type_of(new) is not old.variable.type:
                old.variable.type = Type.FLOAT
            return old
        if new is UNBOUND or is_same(old, new):
            return old
        old = zero(b.type_of(new)) if old is UNBOUND else old
        self._carried.append(_Carried(Variable(common_type(b, old, new)), old))
        return self._carried[-1]

    def _store(self, old: Any, new: Any) -> object:
        if isinstance(old, _Carried) and new is not UNBOUND:
            assign(self._b.block, old.variable, new)
        return old

    def _enter(self) -> None:
        made: dict[int, object] = {}
        for key, contents in self._entry.items():
            refill(self._before[key][0], self._loaded(contents, made))

    def _loaded(self, item: Any, made: dict[int, Any]) -> Any:
        """The item, with each number that is carried read from its variable."""
        if id(item) in self._before or id(item) in made:
            return made.get(id(item), item)
        if isinstance(item, _Carried):
            made[id(item)] = Cell(self._b, item.variable).value
        elif isinstance(item, TracedDual):
            value, slopes, live = (
                self._loaded(v, made) for v in (item.value, item.slopes, item.live)
            )
            made[id(item)] = TracedDual(value, slopes, item.in_motion, live)
        elif isinstance(item, Maybe):
            made[id(item)] = Maybe(*(self._loaded(v, made) for v in (item.is_none, item.value)))
        elif isinstance(item, Row):
            made[id(item)] = replace(item, number=self._loaded(item.number, made))
        elif type(item) is dict:
            made[id(item)] = {key: self._loaded(value, made) for key, value in item.items()}
        elif type(item) in (list, tuple) and not self._heap.is_table(item):
            made[id(item)] = type(item)([self._loaded(value, made) for value in item])
        return made.get(id(item), item)


def _implied(condition: Node, holds: bool) -> dict[Node, bool]:
    facts = {condition: holds}
    if condition.op == "not" or condition.op == ("and" if holds else "or"):
        for part in condition.args:
            if isinstance(part, Node):
                facts |= _implied(part, holds != (condition.op == "not"))
    return facts
