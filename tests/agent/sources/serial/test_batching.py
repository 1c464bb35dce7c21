"""When a port is read, on a simulated clock and a simulated line."""

import pytest

from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.serial import batching
from edgewatch.agent.sources.serial.batching import ReadBatcher

LINE = b"1.234\n"


class Line:
    """Sends lines at a steady rate into a terminal's buffer, and stands in for the `time` module."""

    def __init__(self, hz):
        self.hz = hz
        self.now = self.last_line_at = 0.0
        self.fullest, self.reads_left = 0, 10**9

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def read(self, timeout_s):
        self.reads_left -= 1
        if self.reads_left < 0:
            raise SourceError("unplugged")
        self.now = max(self.now, min(self.last_line_at + 1 / self.hz, self.now + timeout_s))
        count = int((self.now - self.last_line_at) * self.hz + 1e-6)
        self.last_line_at += count / self.hz
        self.fullest = max(self.fullest, count * len(LINE))
        return count * LINE

    def batches(self, batcher, seconds):
        """The number of lines in each."""
        counts, end = [], self.now + seconds
        while self.now < end:
            counts.append(batcher.read(0.4).count(b"\n"))
            batcher.count(counts[-1])
        return counts


@pytest.fixture
def settled(monkeypatch):
    def settled(hz, baud=1_000_000):
        monkeypatch.setattr(batching, "time", line := Line(hz))
        line.batches(batcher := ReadBatcher(line.read, baud), 2)
        line.fullest = 0
        return line, batcher

    return settled


def test_a_slow_stream_is_read_line_by_line(settled):
    line, batcher = settled(20)
    assert set(line.batches(batcher, 5)) == {1}


@pytest.mark.parametrize(
    ("hz", "baud", "batches"),
    [(200, 115_200, 60), (3000, 1_000_000, 60), (5000, 1_000_000, 30), (60_000, 4_000_000, 30)],
)
def test_a_busy_stream_comes_in_even_batches_and_leaves_half_the_buffer_free(settled, hz, baud, batches):
    line, batcher = settled(hz, baud)
    assert line.batches(batcher, 5)[:99] == pytest.approx([hz / batches] * 99, abs=1)
    assert line.fullest < 2100


def test_a_leap_to_the_full_speed_of_the_line_overruns_nothing(settled):
    line, batcher = settled(200)
    line.hz = 100_000 / len(LINE)
    line.batches(batcher, 1)
    assert line.fullest < 4096


def test_a_stream_that_slows_down_is_soon_read_at_once_again(settled):
    line, batcher = settled(10_000)
    line.hz = 15
    line.batches(batcher, 1)
    assert set(line.batches(batcher, 1)) == {1}


def test_what_was_read_before_a_failure_is_given_first(settled):
    line, batcher = settled(60_000, 4_000_000)
    line.reads_left = 1
    assert batcher.read(0.4)
    with pytest.raises(SourceError):
        batcher.read(0.4)
