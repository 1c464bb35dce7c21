"""Files that hold several series in one column, several tables, or rows that are not in time order."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import Recording

NOISE = np.random.default_rng(0).normal(0, 0.1, 3000).round(2).tolist()
LEVELS = 21, 4, -18


def taking_turns(header, keys, rows=60, step=20):
    """Three sensors report in turn. With a step of 0, they report at the same times."""
    lines = (
        f"{60 * (i // 3) + step * (i % 3)},{keys[i % 3]},{LEVELS[i % 3] + NOISE[i]:.2f}\n"
        for i in range(rows)
    )
    return f"time,{header},t\n" + "".join(lines)


@pytest.mark.parametrize("step", [0, 20])
@pytest.mark.parametrize(
    ("header", "keys"),
    [("device", "abc"), ("node_id", "123"), ("Fühler", "abc"), ("channel", "123"), ("sensor", "123")],
)
def test_a_key_column_splits_series_with_no_option(read, header, keys, step):
    result = read(taking_turns(header, keys, step=step))
    assert result.names == tuple(f"{key}.t" for key in keys)
    assert np.nanmean(result.values, axis=0) == pytest.approx(LEVELS, abs=0.1)
    assert f'told apart by "{header}"' in result.notes


def test_a_key_that_first_changes_far_down_the_file_splits_series(read):
    result = read("time,where,t\n" + "".join(f"{i},{key},{NOISE[i]}\n" for key in "ab" for i in range(3000)))
    assert (result.names, len(result.times)) == (("a.t", "b.t"), 3000)


def test_a_column_of_states_is_no_key(read):
    rows = (f"{i},{'heat' if i // 20 % 2 else 'idle'},{i // 20 % 2 * 900 + NOISE[i]}\n" for i in range(200))
    assert read("time,mode,power\n" + "".join(rows)).names == ("power",)


def test_a_status_beside_a_key_does_not_split_its_series(read):
    rows = (f"{i // 2},{'ab'[i % 2]},{'fine' if i % 7 else 'weak'},{NOISE[i]}\n" for i in range(100))
    assert read("time,where,link,t\n" + "".join(rows)).names == ("a.t", "b.t")


def test_a_remark_on_a_few_rows_is_no_key(read):
    rows = (f"{i},{'' if i % 9 else 'door open'},{NOISE[i]}\n" for i in range(100))
    assert read("time,tag,t\n" + "".join(rows)).names == ("t",)


def test_a_list_of_devices_with_no_time_is_a_plain_table(read):
    assert read("mote_id,x\n1,5\n2,6\n3,4\n").names == ("mote_id", "x")


def test_a_reading_called_sensor_is_no_key(read):
    rows = (f"{i},{500 + i * i % 5},{NOISE[i]}\n" for i in range(100))
    assert read("time,sensor,t\n" + "".join(rows)).names == ("sensor", "t")


def test_a_radio_channel_is_in_the_name_only_where_it_is_needed(read):
    senders = [("Acme", 5, 1), ("Acme", 5, 2), ("Acme", 6, 1)] * 2
    lines = (
        json.dumps({"time": t, "model": m, "id": i, "channel": c, "t": 1})
        for t, (m, i, c) in enumerate(senders)
    )
    assert read("\n".join(lines)).names == ("Acme.5.1.t", "Acme.5.2.t", "Acme.6.t")


def test_series_that_differ_only_in_having_a_tag_stay_apart(read):
    assert len(read("m,a=x v=1 1741910400\nm v=2 1741910400\nm,b=x v=3 1741910400\n").names) == 3


def test_a_piece_with_no_whole_row_is_passed_over(read):
    result = read("time,id,t\n0,a,1\n1,a,1\ntime,id,t\n2,a,3,4,5\n", id_column="id")
    assert (result.rows, result.skipped) == ([[1], [1]], 1)


def test_splitting_can_be_turned_off(read):
    assert read(taking_turns("device", "abc"), id_column="none").names == ("t",)


@pytest.mark.parametrize("step", [0, 20])
def test_series_that_take_turns_under_a_number_are_pointed_out_and_the_advice_works(read, step):
    content = taking_turns("k", "789", step=step)
    advice = re.search(
        r'"t" looks like 3 series that take turns.*--id-column.* to "(.*)"', read(content).notes
    )
    assert read(content, id_column=advice[1]).names == ("7.t", "8.t", "9.t")


def test_series_that_take_turns_with_no_key_are_pointed_out(read):
    rows = (f"{i},{LEVELS[i % 2] + NOISE[i]}\n" for i in range(40))
    assert "looks like 2 series" in read("time,t\n" + "".join(rows)).notes


def test_a_switch_is_not_taken_for_two_series(read):
    assert read("time,door\n" + "".join(f"{i},{('on', 'off')[i % 2]}\n" for i in range(40))).notes == ""


@pytest.mark.parametrize("rows", [2, 5000])
def test_each_header_names_the_rows_below_it(read, rows):
    first = "".join(f"{i},-18,200\n" for i in range(rows))
    result = read(f"time,freezer,oven\n{first}time,oven,freezer,hall\n{rows},201,-17,20\n")
    assert (result.names, result.skipped) == (("freezer", "oven", "hall"), 0)
    assert result.rows[-2:] == [[-18, 200, None], [-17, 201, 20]]


def test_a_later_header_counts_though_its_letters_could_be_in_numbers(read):
    assert read("T,E\n1,2\n1,2\nE,T\n2,1\n").rows == [[1, 2]] * 3


def test_a_later_header_counts_in_a_file_with_no_time(read):
    result = read("a,b\n1,2\n1,2\nb,a\n2,1\n")
    assert (result.rows, result.times) == ([[1, 2]] * 3, [0, 1, 2])


@pytest.mark.parametrize("message", ["time sync failed", "a is lost", "sensor error here"])
def test_a_message_among_the_rows_is_no_header(read, message):
    result = read(f"time a b\n0 1 2\n1 1 2\n{message}\n2 3 4\n")
    assert (result.names, result.rows[-1], result.skipped) == (("a", "b"), [3, 4], 1)


def test_a_file_that_is_newest_first_is_sorted_unless_told_not_to(read):
    content = "time,a\n" + "".join(f"{i // 2},{i}\n" for i in reversed(range(10_000)))
    result = read(content)
    assert result.values[:, 0].tolist() == list(range(10_000))
    assert '--row-order (row_order in a config) to "file"' in result.notes
    assert read(content, row_order="file").rows[0] == [9999]


def test_late_rows_are_sorted_as_the_note_advises(read):
    content = "time,a\n5,1\n3,2\n6,3\n"
    assert '--row-order (row_order in a config) to "time"' in read(content).notes
    assert read(content, row_order="time").rows == [[2], [1], [3]]


def test_a_clock_that_is_put_back_leaves_several_series_in_place(read):
    times = [*range(100, 106), *range(6)]
    assert (
        read("time,id,t\n" + "".join(f"{t},{'ab'[i // 3 % 2]},1\n" for i, t in enumerate(times))).times
        == times
    )


def test_sorting_keeps_two_samples_of_a_series_at_one_time(read):
    result = read("time,id,t\n0,a,1\n1,a,2\n1,a,3\n0,b,4\n1,b,5\n")
    assert result.series == {"a.t": [(0, 1), (1, 2), (1, 3)], "b.t": [(0, 4), (1, 5)]}


def test_a_device_that_is_added_during_the_reading_ends_it_with_a_note(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,id,t\n0,a,1\n0,b,2\n")
    recording = Recording(path)
    assert recording.names == ("a.t", "b.t")
    path.write_text("time,id,t\n0,a,1\n0,b,2\n1,c,3\n")
    assert sum(len(block.times) for block in recording.blocks()) == 2
    assert "read up to line 4" in recording.notes()[-1]


@pytest.mark.parametrize("header", ["device", "id"])
def test_too_many_ids_are_refused_before_the_rest_is_read_and_the_advice_works(read, tmp_path, header):
    content = f"time,{header},t\n" + "".join(f"0,d{i},1\n" for i in range(10_000))
    (tmp_path / "a.csv").write_text(content)
    shares = [0]
    with pytest.raises(InputError, match=r'more than 4096 series.*--id-column.*"none"'):
        assert Recording(tmp_path / "a.csv", on_progress=shares.append).names
    assert max(shares) < 0.6
    assert read(content, id_column="none").names == ("t",)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("".join(f'{{"f{2 * i}": 1, "f{2 * i + 1}": 2}}\n' for i in range(2050)), "4096 series"),
        (("1," * 30_000 + "\n") * 20, "4096 columns"),
        (("1," * 100_000 + "\n") * 3, "fewer columns"),
        ("".join(f"time,c{i}\n0,1\n1,1\n" for i in range(1030)), "1024 different headers"),
    ],
    ids=len,
)
def test_a_file_past_a_limit_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_too_many_tags_are_refused_and_the_advice_works(read):
    content = "m," + ",".join(f"k{i}=a" for i in range(200)) + " v=1 1741910400\n"
    with pytest.raises(InputError, match=r"128 tags.*--id-column"):
        read(content)
    assert read(content, id_column="k7").names == ("a.v",)


def test_a_series_with_no_sample_is_reported(read):
    result = read("entity_id,state,time\ns.a,1,0\ns.b,unavailable,0\n")
    assert (result.names, 'hold no number: "s.b"' in result.notes) == (("s.a",), True)


def test_free_text_that_starts_out_the_same_is_no_key(read):
    rows = (f"{i},{'start' if i < 1000 else f'text {i}x'},1\n" for i in range(18_000))
    assert read("time,remark,t\n" + "".join(rows)).names == ("t",)


def _long(table, by_series):
    samples = [(name, time, value) for name, pairs in table.items() for time, value in pairs]
    return samples if by_series else sorted(samples, key=lambda sample: sample[1])


def _wide(table):
    times = sorted({time for pairs in table.values() for time, _ in pairs})
    return [[time, *(dict(pairs).get(time) for pairs in table.values())] for time in times]


def _csv(header, rows, unit=""):
    cells = ([row[0], *("" if cell is None else f"{cell}{unit}" for cell in row[1:])] for row in rows)
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *cells])


SHAPES = {
    "wide": lambda table: _csv(["time", *table], _wide(table)),
    "wide with units": lambda table: _csv(["time", *table], _wide(table), " kW"),
    "newest first": lambda table: _csv(["time", *table], _wide(table)[::-1]),
    "a table a series": lambda table: "".join(_csv(["time", name], pairs) for name, pairs in table.items()),
    "long": lambda table: _csv(["entity_id", "time", "state"], _long(table, False)),
    "long by series": lambda table: _csv(["_field", "_time", "_value"], _long(table, True)),
    "long by series, newest first": lambda table: _csv(
        ["_field", "_time", "_value"], _long(table, True)[::-1]
    ),
    "JSON lines": lambda table: "\n".join(json.dumps({"time": t, n: v}) for n, t, v in _long(table, False)),
    "labelled lines": lambda table: "\n".join(f"time={t} {n}={v}" for n, t, v in _long(table, True)),
    "line protocol": lambda table: "\n".join(f"m,a=b {n}={v} {t}000" for n, t, v in _long(table, True)),
    "JSON table": lambda table: json.dumps({"labels": ["time", *table], "data": _wide(table)[::-1]}),
    "JSON series": lambda table: json.dumps(
        {
            "result": [
                {"metric": {"__name__": n}, "values": [[t, str(v)] for t, v in p]} for n, p in table.items()
            ]
        }
    ),
}
samples = st.dictionaries(st.integers(1741910400, 1741910420), st.floats(-1e6, 1e6), min_size=3, max_size=8)
tables = st.dictionaries(st.sampled_from(["temp", "flow", "p1", "rh"]), samples, min_size=1)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@settings(max_examples=25, derandomize=True)
@given(table=tables)
def test_a_table_reads_back_the_same_in_any_shape(read, shape, table):
    table = {name: sorted(pairs.items()) for name, pairs in table.items()}
    result = read(shape(table))
    assert result.series == table
    assert result.times == sorted(result.times)
