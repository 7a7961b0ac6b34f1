"""`for` and `while`. A loop is written out while its turns are known, and else stays a loop."""

import ast
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from microbayes.lacking import MOST_TURNS, TooManyTurns
from microbayes_host.compiler.ir.program import Block, While, walk
from microbayes_host.compiler.ir.symbols import Condition, Integer, Symbol
from microbayes_host.compiler.tracing.expressions import Expressions
from microbayes_host.compiler.tracing.frames import Frame
from microbayes_host.compiler.tracing.heap import Untraceable
from microbayes_host.compiler.tracing.tables import Row, StoredList

# A range that may end early is written out only if it has no more turns than this. One that
# works nothing out from its counter may have twice as many.
_FEW_TURNS = 8


@dataclass(frozen=True)
class OpenRange:
    """A `range` with an end that is known only on the board."""

    start: Integer
    stop: Integer
    step: int

    def __iter__(self) -> Iterator[int]:
        raise Untraceable(
            "a range's length is known only on the board",
            "Use it in a `for` statement, and add the terms up there.",
        )


class Loops(Expressions):
    def block(self, statements: Sequence[ast.stmt], frame: Frame) -> None:
        raise NotImplementedError

    def unless_left(self, frame: Frame, run: Callable[[], object]) -> bool:
        raise NotImplementedError

    def run_for(self, node: ast.For, frame: Frame) -> None:
        items: Iterable[object] = self.present(self.value(node.iter, frame))
        if isinstance(items, OpenRange):
            self._count_through(items, node, frame)
            return
        if isinstance(items, StoredList) and self._rolls(range(len(items)), node, frame, items.row):
            return
        rest = items if isinstance(items, range) and not frame.is_library else range(0)
        for item in items:
            if rest and self._is_better_rolled(rest, node, frame, rest is items):
                if self._rolls(rest, node, frame):
                    return
                rest = range(0)
            if not self.unless_left(frame, partial(self._turn, node, item, frame)):
                return
            rest = rest[1:]

    def _is_better_rolled(self, items: range, node: ast.For, frame: Frame, is_whole: bool) -> bool:
        if isinstance(frame.returned, Symbol) or isinstance(frame.broke, Symbol):
            return len(items) > _FEW_TURNS
        if not is_whole or len(items) < 3:
            return False
        if len(items) > 2 * _FEW_TURNS and not _uses_its_counter(node):
            return True
        # Beside a loop within each turn, writing the turns out would gain nothing.
        with self._trial() as statements:
            self._turn(node, items[0], frame)
        return any(isinstance(statement, While) for statement in walk(statements))

    def _rolls(self, items: range, node: ast.For, frame: Frame, row: Row | None = None) -> bool:
        """False if it does what only a loop that is written out can, such as grow a list."""
        before = self.heap.open()
        try:
            with self.b.undone_by_an_error():
                self.unless_left(frame, partial(self._count_through, items, node, frame, row))
        except (Untraceable, TypeError):
            self.heap.take_back(before)
            return False
        finally:
            self.heap.close()
        return True

    def run_while(self, test: ast.expr, body: Sequence[ast.stmt], frame: Frame) -> None:
        self._repeat(
            lambda _: self.condition(test, frame),
            lambda _: self.block(body, frame),
            frame,
            is_bounded=not frame.is_library,
        )

    def _turn(self, node: ast.For, item: object, frame: Frame) -> None:
        self.store(node.target, item, frame)
        self.block(node.body, frame)
        frame.continued = False

    def _count_through(
        self, items: range | OpenRange, node: ast.For, frame: Frame, row: Row | None = None
    ) -> None:
        """With a `row`, the items are places in that."""

        def item(turns: Integer) -> Integer:
            return items.start + turns * items.step

        self._repeat(
            lambda turns: item(turns) < items.stop if items.step > 0 else item(turns) > items.stop,
            lambda turns: self._turn(
                node, item(turns) if row is None else row.at(item(turns)), frame
            ),
            frame,
            is_bounded=isinstance(items, OpenRange) and not frame.is_library,
            is_rolled=True,
        )

    def _repeat(
        self,
        test: Callable[[Integer], Condition],
        body: Callable[[Integer], None],
        frame: Frame,
        is_bounded: bool,
        is_rolled: bool = False,
    ) -> None:
        """Both functions are given the number of turns made so far."""
        turns: list[Integer] = [0]  # on the heap, so that branches and loops carry it

        def counted() -> None:
            made = turns[0]
            if is_bounded and (made < MOST_TURNS) is False:
                raise TooManyTurns()
            self.b.require(not is_bounded or made < MOST_TURNS)
            turns[0] = made + 1
            body(made)

        def turn() -> Condition:
            holds = test(turns[0])
            self.flow.branch(holds, counted, lambda: None)
            frame.continued = False
            return holds & self.b.negate(frame.returned | frame.broke)

        def later_turn() -> Condition:
            frame.returned = frame.broke = False  # or the loop would have ended
            return turn()

        self.heap.roots.append(turns)
        try:
            going: Condition = True
            while going is True and not (is_rolled or self._is_unknown(partial(test, turns[0]))):
                going = turn()
            self.flow.branch(going, lambda: self.flow.repeat(later_turn), lambda: None)
        finally:
            self.heap.roots.pop()

    def _is_unknown(self, test: Callable[[], Condition]) -> bool:
        with self._trial():
            return isinstance(test(), Symbol)

    @contextmanager
    def _trial(self) -> Iterator[Block]:
        """What is done in here leaves nothing behind."""
        before = self.heap.open()
        try:
            with self.b.nested() as statements:
                yield statements
        finally:
            self.heap.take_back(before)
            self.heap.close()


def _uses_its_counter(node: ast.For) -> bool:
    parts = [part for statement in node.body for part in ast.walk(statement)]
    compared = {part.left for part in parts if isinstance(part, ast.Compare)}
    names = {part.id for part in parts if isinstance(part, ast.Name) and part not in compared}
    return ast.unparse(node.target) in names
