import gzip
import os
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings, Recording


def counting(rows):
    return "time,a\n" + "".join(f"{row},{row % 7}.5\n" for row in range(rows))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,a\n", "no rows of numbers"),
        (b"time,state\n1,heat\n", "no column of measurements"),
        (bytes(range(256)), "is not text"),
        (b"PK\3\4", "spreadsheet"),
        (gzip.compress(counting(10).encode())[:-9], "cut short"),
        (gzip.compress(counting(50_000).encode())[:-9], "cut short"),
        (b"1.5," * 5000, "more than 4096 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}.*; "):
        read(content)


@pytest.mark.parametrize(
    ("content", "advised"),
    [
        ("a~b\n1~2\n", {"delimiter": "~"}),
        ("time,a\n" + "1,ERR\n" * 30 + "2,5\n", {"columns": ("a",)}),
        ("time,a\nteatime,1\n", {"time_column": "none"}),
        ("date,a\n01/02/2024,1\n", {"date_order": "mdy"}),
        ("time\ta\n0\t1,234\n", {"decimal": ","}),
        ("time,a\n0,1\n".encode("cp037") * 9 + b"\5" * 30, {"encoding": "cp037"}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_the_option_that_a_refusal_advises_reads_the_file(read, content, advised):
    with pytest.raises(InputError, match=f"{next(iter(advised))} in a config"):
        read(content)
    assert read(content, **advised).times


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such file"), (".", "folder"), ("fifo", "pipe")])
def test_what_is_not_a_file_is_refused(tmp_path, name, cause):
    os.mkfifo(tmp_path / "fifo")
    with pytest.raises(InputError, match=cause):
        Recording(tmp_path / name)


@pytest.mark.parametrize(
    ("key", "value"), [("rate", 0), ("rate", float("nan")), ("delimiter", ",;"), ("encoding", "hex")]
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(ValueError, match=f'"{key}" must'):
        ReadSettings(**{key: value})


def test_each_pass_starts_over_and_reports_its_progress(tmp_path):
    (tmp_path / "a.csv").write_text(counting(10_000) + "end\n")
    recording = Recording(tmp_path / "a.csv")
    assert (recording.names, recording.progress) == (("a",), 0)
    for _ in range(2):
        sizes, shares = zip(*((len(b.times), recording.progress) for b in recording.blocks()), strict=True)
        assert (sum(sizes), recording.skipped) == (10_000, 1)
        assert 0 < shares[0] < shares[-1] == 1


def test_a_file_ten_times_larger_takes_no_more_memory(tmp_path):
    def peak(rows):
        (tmp_path / "a.csv").write_text(counting(rows))
        tracemalloc.start()
        try:
            assert sum(len(block.times) for block in Recording(tmp_path / "a.csv").blocks()) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert 1.5 * peak(7000) > peak(70_000)


def test_an_overlong_line_is_skipped(read):
    result = read("time,a\n0,1\n1," + "2" * 500_000 + "\n2,3\n")
    assert (result.rows, result.skipped) == ([[1], [3]], 1)


def test_a_column_that_is_empty_for_a_long_time_is_kept(read):
    result = read("time,a,b\n" + "".join(f"{row}.5,,\n" for row in range(100_000)) + "100000.5,,7\n")
    assert (result.names, len(result.times), result.rows[-1]) == (("a", "b"), 100_001, [None, 7])


numbers = st.floats(allow_nan=False, allow_infinity=False)
times = st.floats(0, 30_000) | st.floats(1e9, 2e9)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(times, st.none() | numbers, st.none() | numbers), min_size=1), st.sampled_from(",;\t")
)
def test_written_rows_come_back_exactly(read, rows, delimiter):
    lines = [delimiter.join("" if cell is None else repr(cell) for cell in row) for row in rows]
    result = read("\n".join([delimiter.join(["time", "a", "b"]), *lines]), row_order="file")
    assert (result.names, result.times) == (("a", "b"), [row[0] for row in rows])
    assert result.rows == [list(row[1:]) for row in rows]


@given(st.lists(st.text("0123456789+-._e infa\xa0", max_size=5) | numbers.map(repr), min_size=1, max_size=3))
def test_the_fast_path_agrees_with_the_careful_one(read, cells):
    content = "time,a\n" + "0,1.5\n" * 9 + "".join(f"1,{cell}\n" for cell in cells)
    # A quote anywhere sends the whole chunk down the careful path.
    assert read(content).rows == read(content + '2,"3"\n').rows[:-1]


pieces = st.sampled_from(
    [
        *'\n\n\n,,;\t "#:=.-{}[]\0',
        "time",
        "a",
        "1",
        "2.5",
        "1e999",
        "13/02/24",
        "2024-01-31",
        "12:00",
        '{"a":1}',
    ]
)


@settings(max_examples=300)
@given(
    st.binary() | st.lists(pieces, min_size=3).map("".join),
    st.sampled_from([{}, {"id_column": "1"}, {"time_column": "2"}, {"columns": ("1",)}, {"decimal": ","}]),
)
def test_any_bytes_give_rows_or_an_input_error(read, content, options):
    with suppress(InputError):
        assert read(content, **options).times
