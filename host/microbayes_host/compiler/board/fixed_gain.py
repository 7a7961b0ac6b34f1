"""The compiled fixed-gain filter's class."""

from microbayes_host.compiler.board.kalman import _Kalman

TYPE_CHECKING = False
if TYPE_CHECKING:
    # Written into the module.
    _P: list[list[float]]


class _FixedGain(_Kalman):
    @property
    def P(self) -> "list[list[float]]":
        return [list(row) for row in _P]

    @P.setter
    def P(self, matrix: "list[list[float]]") -> None:
        raise AttributeError("a fixed gain has a fixed P: build again with other parameters")
