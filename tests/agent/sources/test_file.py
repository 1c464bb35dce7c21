import gzip
from threading import Event
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources import file
from edgewatch.agent.sources.file import FileSource, Settings


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


def times_of(blocks):
    return [time for block in blocks for time in block.times.tolist()]


def test_a_file_plays_with_its_own_times_and_logs_its_notes(path):
    path.write_text("time,a,b\n10,1,2\noops\n20,3,4\n")
    source = FileSource(Settings(path=path, columns=("b",)))
    with capture_logs() as logs:
        (block,) = source.blocks(Event())
    assert (block.names, block.times.tolist(), block.values.tolist()) == (("b",), [10, 20], [[2], [4]])
    assert source.skipped == 1
    assert "1 row skipped" in logs[0]["event"]


def test_a_file_that_goes_missing_is_a_failure_of_the_source(path):
    path.write_text("a\n1\n")
    source = FileSource(Settings(path=path))
    path.unlink()
    with pytest.raises(SourceError, match="no such file"):
        next(source.blocks(Event()))


def test_a_retry_delivers_and_counts_no_row_twice(path):
    whole = gzip.compress(("time,a\noops\n" + "".join(f"{row},1\n" for row in range(30_000))).encode())
    path.write_bytes(whole[:-100])
    source = FileSource(Settings(path=path))
    blocks = []
    with pytest.raises(SourceError, match="cut short"):
        blocks.extend(source.blocks(Event()))
    assert blocks
    path.write_bytes(whole)
    blocks.extend(source.blocks(Event()))
    assert (times_of(blocks), source.skipped) == (list(range(30_000)), 1)


def test_the_recorded_pace_holds_each_row_until_it_is_due(path, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(file, "time", SimpleNamespace(monotonic=lambda: clock.now))

    class Skipping(Event):
        def wait(self, timeout):
            clock.now += timeout

    path.write_text("time,a\n100,1\n102,2\n50,3\n53,4\n")
    blocks = FileSource(Settings(path=path, pace="recorded")).blocks(Skipping())
    assert [(clock.now, times_of([block])) for block in blocks] == [(0, [100]), (2, [102, 50]), (5, [53])]


@pytest.mark.parametrize("pace", ["fast", "recorded"])
def test_it_ends_when_told_to_stop(path, pace):
    path.write_text("time,a\n" + "".join(f"{row * 3600},1\n" for row in range(5000)))
    stop = Event()
    blocks = FileSource(Settings(path=path, pace=pace)).blocks(stop)
    next(blocks)
    stop.set()
    assert list(blocks) == []


def test_a_files_units_are_known_before_its_first_block(path):
    path.write_text("time,power\n0,905 W\n1,1.21 kW\n")
    source = FileSource(Settings(path=path))
    assert next(source.blocks(Event())).values.tolist() == [[905], [1210]]
    assert source.discoveries.units == {"power": "W"}
