import gzip

import pytest

from edgewatch.agent.errors import InputError

NOON = 1706702400  # 2024-01-31 12:00 UTC
BODY = "2024-01-31 12:00:00,20.5,1234\n2024-01-31 12:01:00,-3.25,7\n2024-01-31 12:02:00,21,8\n"
CLEAN = "time,°C,count\n" + BODY

SAME_TABLE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "stray byte": b"\xff\n" + CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank rows": CLEAN.replace("\n", "\n \n,,\n"),
    "NULs from a power cut": CLEAN + "\0" * 500,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": CLEAN.replace("1234", '"1,234"'),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "typographic minus": CLEAN.replace("-3.25", "\N{MINUS SIGN}3.25"),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "title": "Boiler room,,\nExported,2024-02-01\nRate,60\n\n" + CLEAN,
    "group names": ",inside,outside\n" + CLEAN,
    "units": "time,°C,count\n[s],°C,-\n" + BODY,
    "commented header": "# " + CLEAN,
    "row numbers": ",time,°C,count\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.splitlines())),
    "text column": "time,°C,count,state\n" + BODY.replace("\n", ',"on, 2 pumps"\n'),
    "totals": CLEAN + "Total,38.25,1249\n",
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    result = read(content)
    assert result.names == ("°C", "count")
    assert result.times == [NOON, NOON + 60, NOON + 120]
    assert result.rows == [[20.5, 1234], [-3.25, 7], [21, 8]]


def test_a_clean_file_has_no_notes(read):
    assert read(CLEAN).notes == ""


def test_a_guessed_code_page_is_reported_and_can_be_set(read):
    content = "time,ток\n1,2\n".encode("cp1251")
    assert "--encoding" in read(content).notes
    assert read(content, encoding="cp1251").names == ("ток",)


def test_columns_with_no_header_are_named_by_position(read):
    assert read(BODY).names == ("column2", "column3")
    assert read("5\n7\n6\n").names == ("value",)


def test_a_title_is_not_taken_for_a_header(read):
    result = read("Bench test,\n5,1\n3,2.5\n")
    assert (result.names, result.skipped) == (("column1", "column2"), 1)


def test_repeated_and_numeric_names_are_kept_apart(read):
    assert read("time,a,a,17\n0,1,2,3\n1,4,5,6\n").names == ("a", "a_2", "17")


def test_an_instruments_settings_beside_the_data_are_left_out(read):
    settings = ["Record Length,8", "Sample Interval,0.5", "Source,CH1"] + [","] * 5
    result = read("".join(f"{left},,{i / 2},{i % 3},\n" for i, left in enumerate(settings)))
    assert result.times == [0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5]
    assert result.rows == [[0], [1], [2], [0], [1], [2], [0], [1]]


def test_empty_cells_and_missing_marks_are_nan(read):
    result = read("time,a,b\n0,,1\n1,NA,-9999\n2,3,nan\n", missing=(-9999,))
    assert (result.rows, result.notes) == ([[None, 1], [None, None], [3, None]], "")


def test_unreadable_cells_are_counted_and_the_first_is_shown(read):
    result = read("time,a,b\n0,ERR,1\n1,2,x\n2,3,4\n3,1_0,5\n4,6,7\n")
    assert result.rows == [[None, 1], [2, None], [3, 4], [None, 5], [6, 7]]
    assert '3 cells with no number, read as missing; first at line 2: "ERR"' in result.notes


def test_skipped_rows_are_counted_and_the_first_is_shown(read):
    result = read("time,a\n0,1\n\nrebooting\n1,2\ntime,a\n2,3,4\n3,5\n4,6\n")
    assert (result.rows, result.skipped) == ([[1], [2], [5], [6]], 2)
    assert '2 rows skipped; first at line 4: "rebooting"' in result.notes


def test_text_columns_are_reported(read):
    assert 'left out, as not measurements: "state"' in read("time,a,state\n0,1,heat\n").notes


def test_ragged_rows_keep_their_values_in_the_right_columns(read):
    cells = ["1 2 3", "4  6", "7", "  ", "1 2 3", "1 2 3"]
    result = read("".join(f"2024-01-31 12:00:0{i} {row}\n" for i, row in enumerate(cells)))
    assert result.rows[:4] == [[1, 2, 3], [4, None, 6], [7, None, None], [None] * 3]
    assert "1 row with too few cells" in result.notes


def test_a_partial_row_with_no_time_is_skipped(read):
    result = read("8 100\n67 88 100\n68 90 99\n66 89 97\n")
    assert (result.rows[0], result.skipped) == ([67, 88, 100], 1)


def test_a_comma_that_may_mark_thousands_needs_the_option(read):
    content = "time\ta\n0\t1,234\n1\t2,500\n"
    with pytest.raises(InputError, match=r'line 2: .*"1,234".*--decimal'):
        read(content)
    assert read(content, decimal=",").rows == [[1.234], [2.5]]
    assert read(content, decimal=".").rows == [[1234], [2500]]


def test_the_header_tells_one_column_with_decimal_commas_from_two(read):
    assert read("level\n21,5\n20,7\n").rows == [[21.5], [20.7]]
    assert read("a,b\n21,5\n20,7\n").rows == [[21, 5], [20, 7]]
    assert "--decimal" in read("21,5\n20,7\n").notes


def test_columns_are_chosen_by_name_or_position(read):
    assert read(CLEAN, columns=("COUNT", "2")).rows[0] == [1234, 20.5]
    with pytest.raises(InputError, match=r'no column "flow".*--columns.*"count"'):
        read(CLEAN, columns=("flow",))


def test_a_delimiter_can_be_set(read):
    assert read("a~b\n1~2\n", delimiter="~").rows == [[1, 2]]


def test_long_form_has_series_for_each_id(read):
    result = read("time,mote,t\n0,a,20\n0,07,21\n1,a,22\n", id_column="mote")
    assert result.names == ("a.t", "07.t")
    assert result.rows == [[20, None], [None, 21], [22, None]]


def test_long_form_read_without_its_id_is_pointed_out(read):
    assert "--id-column" in read("time,node_id,t\n0,1,20\n0,2,21\n1,1,22\n1,2,23\n").notes


def test_a_late_device_adds_names_at_the_end(read):
    result = read("time,id,t\n" + "0,b,1\n" * 5000 + "1,a,2\n", id_column="id")
    assert (result.names, result.rows[-1]) == (("b.t", "a.t"), [None, 2])


def test_bytes_that_do_not_decode_are_reported(read):
    assert "--encoding" in read("time,°C,µs ".encode() + b"\xff\n0,1,2\n").notes
