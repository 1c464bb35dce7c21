import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.agent.formats.base import Refusal
from edgewatch.agent.formats.csv import CsvParser
from edgewatch.agent.formats.settings import FormatSettings

finite = st.floats(allow_nan=False, allow_infinity=False)


def parser(fields, id_field=None, **settings):
    return CsvParser(FormatSettings(fields=fields, id_field=id_field, **settings))


def test_numbers_may_have_signs_exponents_and_spaces():
    rows = parser(("a", "b")).feed(b"1,-2.5\r\n +.5 ,\t1e3\n")
    assert rows.names == ("a", "b")
    assert rows.values.tolist() == [[1, -2.5], [0.5, 1000]]


@given(st.lists(st.lists(finite, min_size=2, max_size=2)))
def test_printed_numbers_are_read_back_exactly(table):
    text = "".join(f"{a!r},{b!r}\n" for a, b in table)
    assert parser(("a", "b")).feed(text.encode()).values.tolist() == table


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"1", "wrong number of fields, expected 2"),
        (b"1,2,3", "wrong number of fields, expected 2"),
        *((b"1," + cell, "not a number") for cell in (b"x", b"1_0", b"2\0")),
        *((line, "not a number") for line in (b"nan,nan", b",", b"ERR,ovf", b"Version,2", b"t,h")),
    ],
)
def test_a_bad_line_is_refused_and_its_neighbours_are_kept(line, reason):
    rows = parser(("a", "b")).feed(b"1,2\n3,4\n" + line + b"\n5,6\n")
    assert rows.values.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert rows.refusals == [Refusal(line, reason)]


def test_a_short_and_a_long_line_do_not_make_two_good_ones():
    assert len(parser(("a", "b")).feed(b"1\n2,3,4\n").refusals) == 2


def test_a_line_may_have_4096_bytes_and_no_more():
    rows = parser(("a",)).feed(b"1".rjust(4096) + b"\n" + b"2".rjust(4097) + b"\n")
    assert rows.values.tolist() == [[1]]
    assert [refusal.reason for refusal in rows.refusals] == ["longer than 4096 bytes"]


def test_the_id_field_is_text_and_not_a_value():
    rows = parser(("t", "mote", "h"), "mote").feed(b"20, north_1 ,40\n21,007,41\n")
    assert (rows.names, rows.ids) == (("t", "h"), [("north_1",), ("007",)])
    assert rows.values.tolist() == [[20, 40], [21, 41]]


@pytest.mark.parametrize("sender", [b"", b"\xff", b"\x1b[2J", b"x" * 65])
def test_line_noise_is_not_an_id(sender):
    rows = parser(("mote", "t"), "mote").feed(sender + b",20\n")
    assert (rows.ids, len(rows.refusals)) == ([], 1)


@pytest.mark.parametrize(
    ("delimiter", "line"), [(";", b"1; 2"), ("\t", b"1\t2\t"), (" ", b"  1 \t 2 "), (",", b"1, 2, ")]
)
def test_delimiters_may_be_padded_and_follow_the_last_value(delimiter, line):
    assert parser(("a", "b"), delimiter=delimiter).feed(line + b"\r\n").values.tolist() == [[1, 2]]


def test_several_fields_may_make_the_id():
    rows = parser(("room", "t", "mote"), ("mote", "room")).feed(b"hall,20,7\n")
    assert (rows.ids, rows.values.tolist()) == ([("7", "hall")], [[20]])


def test_a_line_of_plain_numbers_is_still_refused_for_its_length():
    parser = CsvParser(FormatSettings(fields=tuple(f"f{k}" for k in range(500))))
    rows = parser.feed(b",".join([b"12345678"] * 500) + b"\n" + b",".join([b"1"] * 500) + b"\n")
    assert (len(rows.values), [refusal.reason for refusal in rows.refusals]) == (
        1,
        ["longer than 4096 bytes"],
    )


def test_columns_can_be_skipped_and_decimals_marked_by_commas():
    parser = CsvParser(FormatSettings(fields=("", "t", ""), delimiter=";", decimal=","))
    found = parser.feed(b"28.12.2016 15:31;64,5;ok\n28.12.2016 15:32;1.234;ok\n")
    assert (found.names, found.values.tolist()) == (("t",), [[64.5]])
    assert [refusal.reason for refusal in found.refusals] == ["not a number"]


@pytest.mark.parametrize(
    "cell", [b"", b"nan", b"-inf", b"1e999", b"ovf", b"null", b"---", b"ERR", b"Timeout"]
)
def test_a_value_that_the_device_could_not_measure_is_missing_beside_its_neighbour(cell):
    rows = parser(("a", "b")).feed(b"1,2\n" + cell + b",3\n4," + cell + b"\n")
    assert str(rows.values.tolist()) == "[[1.0, 2.0], [nan, 3.0], [4.0, nan]]"


@pytest.mark.parametrize("cell", [b"4x0", b"no probe", b"1 234", b"1.234.567"])
def test_other_text_among_numbers_is_missing_and_counted(cell):
    rows = parser(("a", "b", "c")).feed(b"1," + cell + b",3\n")
    assert str(rows.values.tolist()) == "[[1.0, nan, 3.0]]"
    assert [refusal.reason for refusal in rows.refusals] == ['"b" is not a number']


@pytest.mark.parametrize(
    ("line", "delimiter"),
    [(b"Firmware,1,2", ","), (b"1,\xfe\x01,2", ","), (b"1,of,two", ","), (b"Error 5 1", " ")],
)
def test_a_message_or_noise_with_some_numbers_in_it_is_still_refused(line, delimiter):
    rows = parser(("a", "b", "c"), delimiter=delimiter).feed(line + b"\n")
    assert (len(rows.values), len(rows.refusals)) == (0, 1)


def test_a_state_is_one_or_zero():
    assert parser(("a", "b")).feed(b"21.5,ON\n22,off\n").values.tolist() == [[21.5, 1], [22, 0]]


def test_an_nmea_sentence_that_is_read_by_its_columns_is_checked():
    rows = parser(("", "", "", "speed", "", "")).feed(
        b"$WIMWV,214.8,R,95.1,M,A*2B\n$WIMWV,214.8,R,5.1,M,A*2B\n"
    )
    assert (rows.values.tolist(), len(rows.refusals)) == ([[5.1]], 1)
