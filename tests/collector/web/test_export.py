import pytest

from edgewatch.collector.web.export import whole_or_marked
from edgewatch.transports.storage.database import StorageError


def test_an_export_that_breaks_off_says_so_in_its_last_row():
    def pieces():
        yield from ("header\r\n", "row\r\n")
        raise StorageError("it is down")

    lines = whole_or_marked(pieces())
    assert [next(lines)[:6] for _ in range(3)] == ["header", "row\r\n", '"ERROR']
    with pytest.raises(StorageError):
        next(lines)
