"""Labels in a typed table have one incident a line, by time or by row."""

import csv
import dataclasses
import io
import re

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings
from edgewatch.agent.recording.columns import READABLE, ColumnType, type_of_name
from edgewatch.agent.recording.decimals import find_decimal
from edgewatch.agent.recording.layout import DELIMITERS
from edgewatch.agent.recording.notes import quote
from edgewatch.agent.recording.times import find_date_order
from edgewatch.workbench.labels.entry import RecordingLabels, row_entry, time_entry

Line = tuple[int, list[str]]

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|##+$)")  # A spreadsheet's errors are not comments.
_WHEN = "(at|time|timestamp|date|datetime)?(utc|s|sec|seconds)?"
_ROLES = {
    "first_row": "(first|start|from)?row",
    "last_row": "(last|end|to)row",
    "start": f"(start|started|begin|from){_WHEN}",
    "end": f"(end|ended|stop|finish|to|until){_WHEN}",
    "time": "(time|timestamp|datetime|when)(utc|s|sec|seconds)?",
    "date": "date|day",
    "file": "file|filename|recording|path",
    "mark": "label|anomaly|isanomaly",
    "duration": "(duration|length).*",
}
_STARTS = ("first_row", "start", "time", "date")
_ADVICE = 'Name the columns "start" and "end", or "first_row" and "last_row"'


def read_table(text: str, settings: ReadSettings) -> dict[str, RecordingLabels]:
    """Return the labels by file name. With no column of files, the only name is empty."""
    roles, lines = _lay_out(text)
    records = [(n, dict(zip(roles, [*cells, *[""] * len(roles)], strict=False))) for n, cells in lines]
    if any(record.get("mark", "").lower() in ("0", "0.0", "false") for _, record in records):
        raise InputError("marks rows with 0 and 1. List only the incidents, or use --label-column")
    spans = [(number, record.get("file", ""), *_span(record)) for number, record in records]
    if "first_row" not in roles:
        stamps = [(number, stamp) for number, _, *ends in spans for stamp in ends]
        settings = dataclasses.replace(
            settings,
            date_order=settings.date_order or find_date_order(stamps),
            decimal=settings.decimal or find_decimal(stamps),
        )
    by_name: dict[str, RecordingLabels] = {} if "file" in roles else {"": RecordingLabels()}
    for number, file, start, end in spans:
        location = f"line {number}"
        if "file" in roles and not file:
            raise InputError(f"{location}: names no file. Fill in that column on every line")
        entries = by_name.setdefault(file, RecordingLabels()).entries
        if start or end or not file:  # A file's name alone says that it has no incident.
            by_row = "first_row" in roles
            entries.append(
                row_entry(location, start, end) if by_row else time_entry(location, start, end, settings)
            )
    return by_name


def _span(record: dict[str, str]) -> tuple[str, str]:
    if "first_row" in record:
        return record["first_row"], record.get("last_row", "")
    start = next(record[role] for role in _STARTS if role in record)
    end = record.get("end", "")
    if "date" in record and type_of_name(start) is ColumnType.CLOCK:
        start = f"{record['date']} {start}"
    return start, "" if type_of_name(end) is ColumnType.EMPTY else end


def _lay_out(text: str) -> tuple[list[str], list[Line]]:
    """Return each column's role, and the lines of incidents. A title above the header is left out."""
    tables = {delimiter: _split(text, delimiter) for delimiter in DELIMITERS}
    headers = [
        (sum(map(bool, roles)), delimiter != " ", len(roles), index, delimiter, roles)
        for delimiter, lines in tables.items()
        for index, (_, cells) in enumerate(lines[:20])
        if set(roles := list(map(_role, cells))) & set(_STARTS)
        and not any(type_of_name(cell) in READABLE for cell in cells)
        and (delimiter != " " or all(roles))
    ]
    if not headers:
        return _without_header(tables)
    *_, index, delimiter, roles = max(headers, key=lambda header: header[:3])
    (number, names), *rest = tables[delimiter][index:]
    lines = [line for line in rest if line[1] != names and not _COMMENT.match(line[1][0])]
    has_end = ("last_row" if "first_row" in roles else "end") in roles
    for column, (name, role) in enumerate(zip(names, roles, strict=True)):
        column_types = {type_of_name(cell) for _, cells in lines for cell in cells[column : column + 1]}
        might_end = role in ("duration", "end", "last_row") or (
            not role and column_types & {ColumnType.DATE, ColumnType.CLOCK}
        )
        if (might_end and not has_end) or (role and role in roles[:column]):
            raise InputError(f"line {number}: the column {quote(name)} is not understood. {_ADVICE}")
    for number, cells in lines:
        if any(type_of_name(cell) in READABLE for cell in cells[len(roles) :]):
            raise InputError(f'line {number}: has more cells than the header. Put "quotes" round each')
    return roles, lines


def _without_header(tables: dict[str, list[Line]]) -> tuple[list[str], list[Line]]:
    """Each line is a start and perhaps an end, perhaps after a file's name."""
    bodies = [[line for line in lines if not _COMMENT.match(line[1][0])] for lines in tables.values()]
    if not bodies[0]:
        raise InputError('is empty. List the incidents under the header "start,end"')
    lines = next((body for body in bodies[:-1] if any(len(cells) > 1 for _, cells in body)), bodies[0])
    number, cells = lines[0]
    roles = ["file"] if re.search(r"\.[a-z]{2,5}$", cells[0], re.IGNORECASE) and len(cells) > 1 else []
    if type_of_name(cells[len(roles)]) not in READABLE:
        raise InputError(f"line {number}: {quote(cells[0])} is neither a time nor a known column. {_ADVICE}")
    seconds = {type_of_name(cell) for _, cells in lines for cell in cells[len(roles) + 1 : len(roles) + 2]}
    return [*roles, "start", "end" if seconds & set(READABLE) else ""], lines


def _split(text: str, delimiter: str) -> list[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip().strip("\ufeff") for cell in cells]) for cells in reader]
    except csv.Error:
        raise InputError(f"line {reader.line_num}: is not CSV. Check that it is the right file") from None
    return [line for line in lines if any(line[1])]


def _role(name: str) -> str:
    word = re.sub(r"[\W_]", "", name.casefold())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)), "")
