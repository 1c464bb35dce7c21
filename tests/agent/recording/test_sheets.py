import sys
import zipfile
from datetime import UTC, datetime

import pyarrow
import pyarrow.parquet
import pytest

from edgewatch.agent.errors import InputError

NOON = 1706702400  # 2024-01-31 12:00 UTC
OPEN_DOCUMENT = "urn:oasis:names:tc:opendocument:xmlns"


def write_workbook(path, **sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        if isinstance(value, datetime):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    spaces = " ".join(f'xmlns:{name}="{OPEN_DOCUMENT}:{name}:1.0"' for name in ("office", "table", "text"))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    return path


@pytest.fixture
def workbook(tmp_path):
    log = [["Boiler"], ["time", "flow, L/min"], [datetime(2024, 1, 31, 12), 1.234], [datetime(2024, 2, 1), 7]]
    return write_workbook(tmp_path / "a.ods", About=[["a"], [5]], Log=log)


@pytest.fixture
def parquet(tmp_path):
    times = [datetime.fromtimestamp(NOON + 60 * row, UTC) for row in (0, 0, 1)]
    table = {
        "time": pyarrow.array(times, pyarrow.timestamp("ns", "Europe/Berlin")),
        "device": ["a", "b", "a"],
        "t": pyarrow.array([20.1, 4.5, None], pyarrow.float32()),
        "on": [True, False, False],
    }
    pyarrow.parquet.write_table(pyarrow.table(table), tmp_path / "a.parquet")
    return tmp_path / "a.parquet"


def test_a_workbooks_largest_sheet_is_read_and_another_can_be_chosen(read, workbook):
    result = read(workbook)
    assert result.series == {"flow, L/min": [(NOON, 1.234), (NOON + 43_200, 7)]}
    assert 'the sheet "Log" is read' in result.notes
    assert read(workbook, sheet="About").rows == [[5]]
    with pytest.raises(InputError, match=r'no sheet "x".*--sheet.*"About", "Log"'):
        read(workbook, sheet="x")


def test_parquet_is_read_like_any_table(read, parquet):
    assert read(parquet).series == {
        "a.t": [(NOON, 20.1)],
        "a.on": [(NOON, 1), (NOON + 60, 0)],
        "b.t": [(NOON, 4.5)],
        "b.on": [(NOON, 0)],
    }


@pytest.mark.parametrize("kind", ["workbook", "parquet"])
def test_a_file_that_is_cut_short_is_refused(read, request, kind):
    with pytest.raises(InputError, match="damaged"):
        read(request.getfixturevalue(kind).read_bytes()[:-40])


@pytest.mark.parametrize(("kind", "library"), [("workbook", "python_calamine"), ("parquet", "pyarrow")])
def test_without_the_extra_the_error_names_it(read, request, monkeypatch, kind, library):
    path = request.getfixturevalue(kind)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r'pip install "\.\[tables\]"'):
        read(path)
