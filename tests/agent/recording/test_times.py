import pytest

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import parse_time

NOON = 1706702400  # 2024-01-31 12:00 UTC
DAY = 86400


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31T12:00:00Z",
        "2024-01-31T13:30:00+01:30",
        "2024-01-31 07:00:00 -0500",
        "2024-01-31 12:00:00 UTC",
        "2024/01/31 12:00",
        "31/01/2024 12:00",
        "31.01.24 12:00:00",
        "1/31/2024 12:00:00 PM",
        "31-Jan-24 12:00",
        "January 31, 2024 12:00",
        "Wed Jan 31 12:00:00 2024",
        "20240131T120000",
        "20240131120000",
        "1706702400",
        "1706702400000",
        "1706702400000000",
        "1706702400000000000",
    ],
)
def test_every_spelling_of_a_time_gives_the_same_seconds(read, stamp):
    assert read(f"time;a\n{stamp};1\n").times == [NOON]


def test_date_and_time_may_be_two_columns(read):
    result = read("a,day,hour\n1,2024-01-31,12:00:00.25\n2,2024-02-01,12:30 AM\n")
    assert (result.names, result.times) == (("a",), [NOON + 0.25, NOON + 12.5 * 3600])


def test_an_ambiguous_date_names_its_line_and_the_option(read):
    content = "date,a\n01/01/2024,1\n01/02/2024,2\n"
    with pytest.raises(InputError, match=r'log.csv: line 3: "01/02/2024".*--date-order \(date_order'):
        read(content)
    assert read(content, date_order="dmy").times[1] == NOON + DAY / 2
    assert read(content, date_order="mdy").times[1] == NOON - 29.5 * DAY


def test_a_date_far_down_the_file_settles_the_order(read):
    result = read("date,a\n" + "01/02/2024 12:00,1\n" * 5000 + "01/31/2024 12:00,2\n")
    assert result.times[0] == NOON - 29 * DAY


def test_a_short_year_is_reported_and_may_come_first(read):
    content = "time,a\n24/01/31 12:00,1\n"
    assert "--date-order" in read(content).notes
    assert read(content, date_order="ymd").times == [NOON]


def test_a_time_of_day_runs_on_past_midnight(read):
    result = read("time,a\n23:59:58,1\n00:00:01,2\n23:59:59,3\n00:00:02,4\n")
    assert result.times == [DAY - 2, DAY + 1, DAY - 1, DAY + 2]


def test_a_unit_comes_from_the_name_or_the_option(read):
    assert read("Time (ms),a\n0,1\n250,2\n").times == [0, 0.25]
    assert read("millis,a\n0,1\n250,2\n").times == [0, 0.25]
    assert read("time,a\n0,1\n250,2\n", time_unit="ms").times == [0, 0.25]


def test_spreadsheet_dates_are_told_from_seconds(read):
    assert read("date,a\n45322.5,1\n").times == [NOON]
    assert read("time,a\n45322.5,1\n45322.5006944444,2\n").times == [NOON, NOON + 60]
    assert read("time,a\n45322.5,1\n45322.501,2\n").times == [45322.5, 45322.501]


def test_an_even_time_base_needs_no_header(read):
    result = read("-.1,5\n-.099,3\n-.098,4\n")
    assert (result.names, result.times) == (("value",), [-0.1, -0.099, -0.098])


@pytest.mark.parametrize(
    "content",
    [
        "1 5\n2 3\n3 4\n",
        "reading,a\n1,5\n2,3\n3,4\n",
        "20.1,5\n20.2,3\n20.9,4\n",
        "T,a\n20.1,5\n20.2,3\n20.3,4\n",
        "time_ms,a\n31,5\n12,3\n25,4\n",
    ],
)
def test_counters_and_measurements_are_not_taken_for_time(read, content):
    result = read(content)
    assert (len(result.names), result.times) == (2, [0, 1, 2])
    assert "--rate" in result.notes


def test_rows_with_no_time_follow_the_rate_across_blocks(read):
    assert read("7\n" * 5000, rate=4).times == [row / 4 for row in range(5000)]


def test_the_time_column_can_be_named_or_denied(read):
    assert read("a,tick\n5,10\n3,20\n", time_column="tick").times == [10, 20]
    assert read("time,a\n5,10\n3,20\n", time_column="none").names == ("time", "a")


def test_repeated_and_late_rows_stay_in_place(read):
    result = read("time,a\n5,1\n5,2\n3,3\n6,4\n")
    assert result.times == [5, 5, 3, 6]
    assert "1 row out of time order, kept in place; first at line 4" in result.notes


def test_an_unreadable_time_column_is_refused(read):
    with pytest.raises(InputError, match=r'"teatime".*--time-column'):
        read("time,a\nteatime,1\n")


@pytest.mark.parametrize("text", ["1706702400", " 2024-01-31 12:00 ", "2024-01-31T14:00:00+02:00"])
def test_parse_time_takes_iso_or_unix_seconds(text):
    assert parse_time(text) == NOON


@pytest.mark.parametrize("text", ["", "nan", "inf", "01/02/2024", "2024-02-30"])
def test_parse_time_refuses_anything_else(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time(text)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time", "2024-01-31 13:00:00 CET"),
        ("time", "2024-01-31 13:00:00 +0100 CET"),
        ("time", "2024-01-31T13:00:00+01:00[Europe/Berlin]"),
        ("time", "2024-01-31 07:00:00 America/New_York"),
        ("time", "1/31/2024 4:00 AM PST"),
        ("time", "Wed Jan 31 23:00:00 AEDT 2024"),
        ("time", "2024-01-31 17:30 GMT+5:30"),
        ("Date Time, GMT-05:00", "2024-01-31 07:00"),
        ("Time (UTC+1)", "31.01.2024 13:00"),
        ("Date-Time (EST/EDT)", "01/31/2024 07:00"),
        ("Zeit [Europe/Berlin]", "2024-01-31T13:00:00"),
        ("Time (CET)", "2024-01-31T12:00:00Z"),
    ],
)
def test_a_zone_may_stand_in_the_cell_or_the_header(read, header, stamp):
    result = read(f"{header};a\n{stamp};1\n")
    assert (result.times, result.notes) == ([NOON], "")


def test_a_zone_and_a_half_of_the_day_may_be_columns_between_spaces(read):
    assert read("2024-01-31 01:00:00 PM CET 5\n2024-01-31 01:00:01 PM CET 6\n").times == [NOON, NOON + 1]


@pytest.mark.parametrize("name", ["CST", "XYZT"])
def test_a_doubtful_zone_is_reported_and_can_be_set(read, name):
    content = f"time,a\n2024-01-31 20:00:00 {name},1\n"
    assert "--time-zone" in read(content).notes
    assert read(content, time_zone="Asia/Shanghai").times == [NOON]


def test_a_given_zone_follows_summer_time(read):
    times = read("time,a\n2024-03-31 01:30,1\n2024-03-31 03:30,2\n", time_zone="Europe/Berlin").times
    assert times == [1711845000, 1711845000 + 3600]


def test_times_that_run_through_midnight_settle_the_order_of_a_date(read):
    result = read("time,a\n02/01/2024 23:50,1\n02/02/2024 00:00,2\n")
    assert result.times == [NOON + 1.5 * DAY - 600, NOON + 1.5 * DAY]
    assert "mdy leaves no gap at midnight; if not, set --date-order" in result.notes


@pytest.mark.parametrize("name", ["#", "RECORD", "entry_id", "id", "Index"])
def test_row_numbers_are_not_series(read, name):
    assert read(f"{name},time,a\n" + "".join(f"{i + 98},{i},5\n" for i in range(30))).names == ("a",)
