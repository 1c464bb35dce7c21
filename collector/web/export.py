"""This module streams alerts and history as CSV, a piece at a time."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from edgewatch.collector.web.operations import Operations
from edgewatch.collector.web.spans import Span
from edgewatch.transports.storage.database import StorageError

COLUMNS = (
    *("time", "site", "node", "id", "episode", "state", "severity", "detector", "series", "value"),
    *("expected", "unit", "score", "feature", "segment", "related", "reason"),
    *("open", "acknowledged", "verdict", "measured", "usual", "ended", "accepted_verdict"),
)
_PAGE = 200
"""A larger page needs fewer queries, and keeps the database from other threads for longer."""
_MOST_ROWS = 100_000
"""A series is exported with at most this many rows. More would keep finer detail, and take more memory."""


def as_csv(operations: Operations, query: Mapping[str, str]) -> Iterator[str]:
    """Give every match, or the first `limit`. A bad query raises ValueError at once, not in mid-stream."""
    operations.filters(query)
    return _pages(operations, dict(query), float(query.get("limit") or "inf"))


def _pages(operations: Operations, query: dict[str, str], left: float) -> Iterator[str]:
    yield _lines([COLUMNS])
    while left >= 1:
        page = operations.alerts(query | {"limit": str(min(left, _PAGE))})
        yield _lines([_cell(alert.get(column)) for column in COLUMNS] for alert in page["alerts"])
        query["cursor"], left = page["next"], left - _PAGE if page["next"] else 0


def history_as_csv(
    operations: Operations, site: str, node: str, series: Iterable[Mapping[str, Any]], span: Span
) -> Iterator[str]:
    """Give the span of one series after another, as finely as it is stored."""
    yield _lines([("time", "series", "unit", "low", "mean", "high")])
    for each in series:
        points = operations.histories(site, node, [each["name"]], span, _MOST_ROWS)[each["name"]]
        names = _cell(each["name"]), _cell(each["unit"] or None)
        yield _lines(
            (
                datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds"),
                *names,
                *(f"{x:.7g}" for x in values),
            )
            for time, *values in zip(*points.values(), strict=True)
        )


def whole_or_marked(pieces: Iterator[str]) -> Iterator[str]:
    """Read the header and the first rows at once, so that a database that is down raises before any is sent.

    If it fails later, a last row says so. The error then breaks the transfer, which a client reports.
    """
    start = list(islice(pieces, 2))

    def rest() -> Iterator[str]:
        yield from start
        try:
            yield from pieces
        except StorageError as error:
            yield _lines([[f"ERROR: this export is incomplete, as the database failed: {error}"]])
            raise

    return rest()


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """Format a value. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or not value[:1].isprintable()):
        return f"'{value}"
    return value
