"""Two wheels' encoder counts, as the `distance` and `turn` that `indoor` and `beacons` take."""


def change(before: int, now: int, bits: int) -> int:
    """The shorter way round a counter of so many bits, signed or not."""
    half = 1 << bits - 1
    return (now - before + half) % (2 * half) - half


class Wheels:
    """`counts_per_metre` may be a pair, left and right, and negative for one that counts down.

    `track` is the metres between the wheels. 16 `bits` serve any wider counter too, as long as a
    wheel turns by under 32768 counts between calls.
    """

    def __init__(
        self, counts_per_metre: "float | tuple[float, float]", track: float, bits: int = 16
    ) -> None:
        given = counts_per_metre
        left, right = (given, given) if isinstance(given, (int, float)) else given
        if not (left and right and track > 0 and bits > 1):
            raise ValueError("give counts_per_metre other than 0, track in metres, and bits from 2")
        self._scales, self._track, self._bits = (left, right), track, bits
        self._last: tuple[int, int] | None = None

    def motion(self, left: int, right: int) -> "list[float]":
        """Metres ahead and radians to the left since the last call. The first gives zeros."""
        last, self._last = self._last or (left, right), (left, right)
        on_left = change(last[0], left, self._bits) / self._scales[0]
        on_right = change(last[1], right, self._bits) / self._scales[1]
        return [(on_left + on_right) / 2, (on_right - on_left) / self._track]
