"""A replay that notes the heap's size now and then, since a request would end the stream."""

import gc

if False:
    from microbayes_host.checking.board.replay import Replay


class Sampled:
    def __init__(self, replay: "Replay", period: int, stages: int) -> None:
        self.take, self.heap, self.period = replay.step, replay.heap, period
        self.count, self.sizes = 0, [0] * stages

    def step(self, record: bytes) -> object:
        self.count += 1
        if self.count % self.period == 0:
            gc.collect()
            self.sizes[self.count // self.period - 1] = gc.mem_alloc()  # type: ignore[attr-defined]
        return self.take(record)
