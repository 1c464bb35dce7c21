"""The sources that read bytes share this base: a wire format, motes, times and a count of skipped input."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from threading import Event
from typing import Annotated

import numpy as np
import structlog

from edgewatch.agent import clock
from edgewatch.agent.block import Block
from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.advice import format_advice
from edgewatch.agent.formats.base import ParsedRecords, ParsedRows, Refusal
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.common.expiring_names import KEEP_S
from edgewatch.agent.sources.common.motes import Motes
from edgewatch.agent.sources.common.pacing import SampleClock
from edgewatch.agent.sources.common.throttle import LogThrottle
from edgewatch.agent.traits import AVAILABILITY, Meaning

log = structlog.get_logger()

READ_BYTES = 65536
_ADVISED_REFUSALS = 50
"""Until a row is read, this many refused lines are tried in other formats. More outlasts a longer banner."""
_ADVISED_AT_ONCE = 3
"""This many of a read's last refusals are tried, since the very last line of a telegram tells little."""
_TROUBLED_REFUSALS = 3
"""This many refusals since the last row are a trouble. Fewer would tell sooner, but also of a stray line."""
_GRACE_S = 0.1
"""A slow parser may go on for this long once told to stop. Longer loses fewer last rows, but stops later."""
_ID_EXPIRY = timedelta(hours=1)
"""This very object stands for a config that does not set `id_expiry`."""
_BLOCK_CELLS = 2**19
"""A block has at most this many cells. Rows of motes are mostly NaN, so a few bytes can make a large one."""


@dataclass(frozen=True, kw_only=True)
class StreamSettings(FormatSettings):
    format: Annotated[str, f"The wire format: {', '.join(FORMATS)}."] = "csv"
    rate: Annotated[float | None, "Rows a second, for a device that paces itself."] = None
    max_ids: Annotated[int, "The most motes at a time; lines from others are skipped."] = 256
    max_series: Annotated[int, "The most series that the input may name at a time."] = 4096
    id_expiry: Annotated[
        timedelta,
        "How long a silent mote or series keeps its place. If unset, it then leaves only for a new one.",
    ] = _ID_EXPIRY

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format not in FORMATS:
            raise ValueError(f'"format" must be one of: {", ".join(FORMATS)}')
        for key in dataclasses.fields(FormatSettings):
            if key.name not in FORMATS[self.format].keys and getattr(self, key.name) != key.default:
                takers = " or ".join(
                    f'"{name}"' for name, parser in FORMATS.items() if key.name in parser.keys
                )
                raise ValueError(f'"{key.name}" must be left out, unless "format" is {takers}')
        if "" in self.fields and self.format != "csv":
            raise ValueError('"fields" must hold no "", unless "format" is "csv"')
        FORMATS[self.format](self)
        if self.rate is not None and not 0 < self.rate <= 1e6:
            raise ValueError('"rate" must be above 0 and at most 1000000')
        if self.max_ids <= 0:
            raise ValueError('"max_ids" must be above 0')
        if self.max_series <= 0:
            raise ValueError('"max_series" must be above 0')
        if self.id_expiry <= timedelta(0):
            raise ValueError('"id_expiry" must be above 0')


class StreamSource(Source):
    """A subclass reads bytes, and passes them to `_decode` to get blocks."""

    def __init__(self, settings: StreamSettings) -> None:
        self._stream = settings
        self._restart(midway=False)
        self.fields = () if settings.id_field else self._parser.names
        self._clock = SampleClock(settings.rate) if settings.rate else None
        keep_s = KEEP_S if settings.id_expiry is _ID_EXPIRY else 0.0
        expiry_s = settings.id_expiry.total_seconds()
        self._motes = Motes(
            settings.max_ids, settings.max_series, expiry_s, keep_s, may_split=not self.fields
        )
        self.discoveries = self._motes.discoveries
        self._throttle = LogThrottle()
        self._advice_left = _ADVISED_REFUSALS
        self._refused_since_row = _TROUBLED_REFUSALS

    @staticmethod
    def meaning(settings: StreamSettings, field: str) -> Meaning | None:
        return FORMATS[settings.format].meaning(field)

    @staticmethod
    def devices(settings: StreamSettings) -> Callable[[str], str | None] | None:
        """A mote is named by its ids, of which a line may give only some."""
        if settings.format == "influx" or (
            settings.format in ("json", "labels") and settings.id_field is None and not settings.fields
        ):  # Their devices are among the source's discoveries.
            return lambda field: field.removesuffix(AVAILABILITY) if field.endswith(AVAILABILITY) else None
        ids = 1 if settings.format == "mysensors" else len(settings.id_fields)
        return (lambda field: ".".join(field.split(".")[:-1][:ids]) or None) if ids else None

    def _restart(self, *, midway: bool) -> None:
        """Forget any unfinished line or frame."""
        self._parser = FORMATS[self._stream.format](self._stream, midway=midway)

    def _decode(self, data: bytes, stop: Event) -> Iterator[Block]:
        arrival = clock.now()
        found = self._parse_until(data, stop) if self._parser.may_be_slow else self._parser.feed(data)
        self._skip(found.refusals)
        if isinstance(found, ParsedRows) and not found.ids:
            yield from self._stamp(found, arrival)
            return
        records = found.records
        step = max(1, _BLOCK_CELLS // self._stream.max_series)
        for start in range(0, len(records), step):
            rows = self._motes.spread(records[start : start + step], time.monotonic())
            self._skip(rows.refusals)
            to_come = max(0, len(records) - start - step)
            yield from self._stamp(rows, arrival - to_come / (self._stream.rate or np.inf))

    def _parse_until(self, data: bytes, stop: Event) -> ParsedRecords:
        """Feed the parser a line at a time, so that a run of slow lines cannot put off a stop."""
        found = ParsedRecords([], [])
        deadline = time.monotonic() + _GRACE_S
        for line in data.splitlines(keepends=True):
            part = self._parser.feed(line)
            found.records.extend(part.records)
            found.refusals.extend(part.refusals)
            if stop.is_set() and time.monotonic() > deadline:
                break
        return found

    def _stamp(self, rows: ParsedRows, arrival: float) -> Iterator[Block]:
        if count := len(rows.values):
            self._advice_left = self._refused_since_row = 0
            self.trouble = ""
            times = self._clock.stamp(count, arrival) if self._clock else np.full(count, arrival)
            yield Block(rows.names, times, rows.values)

    def _skip(self, refusals: list[Refusal]) -> None:
        if refusals:
            self.skipped += len(refusals)
            first, last = refusals[0], refusals[-1]
            self._throttle.warning(
                "line skipped", reason=first.reason, line=_shown(first), skipped=self.skipped
            )
            self._refused_since_row += len(refusals)
            if self._refused_since_row >= _TROUBLED_REFUSALS:
                self.trouble = f"its latest lines were skipped: {last.reason}: {_shown(last)}"
            for refusal in refusals[-_ADVISED_AT_ONCE:]:
                if self._advice_left:
                    self._advise(refusal.data)

    def _advise(self, line: bytes) -> None:
        self._advice_left -= 1
        if advice := format_advice(line, self._stream.format):
            self._advice_left = 0
            log.warning(advice)


def _shown(refusal: Refusal) -> str:
    return repr(refusal.data[:80]).removeprefix("b")
