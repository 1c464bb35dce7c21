import numpy as np
import pytest

from benchmarks.harness.waiting import wait_for
from edgewatch.agent.block import Block
from edgewatch.agent.runtime.sampler import ConfiguredSource, Sampler
from edgewatch.agent.sources.common.base import Source


class Counter(Source):
    made = 0

    def __init__(self, rows):
        self._rows = rows

    def blocks(self, stop):
        while not stop.is_set():
            self.made += 1
            yield Block(("n",), np.zeros(self._rows), np.full((self._rows, 1), float(self.made)))


@pytest.mark.parametrize(("rows", "room"), [(1, 64), (40_000, 16)])
def test_a_fast_source_waits_for_room_and_loses_nothing(rows, room):
    sampler, source = Sampler(), Counter(rows)
    sampler.run({"s": ConfiguredSource(source)})
    wait_for(lambda: source.made > room)
    taken = [sampler.next(60)[1] for _ in range(100)]
    assert source.made <= 100 + room + 1
    assert [block.values[0, 0] for block in taken] == list(range(1, 101))
    assert all(block.names is taken[0].names for block in taken)
    sampler.stop()
    wait_for(lambda: not sampler.next(0) and sampler.finished)


def test_waking_ends_a_wait_with_no_block():
    sampler = Sampler()
    sampler.wake()
    assert (sampler.next(3600), sampler.finished) == (None, True)
