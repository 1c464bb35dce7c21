"""A survey is a first pass over a file of several streams. It settles their names and the rows' order."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.notes import listing
from edgewatch.agent.recording.order import Order, find_order, steps_within
from edgewatch.agent.recording.roles import VALUE_NAMES
from edgewatch.agent.recording.series import Series
from edgewatch.agent.recording.settings import option
from edgewatch.agent.recording.streams import (
    NAMING,
    UNREADABLE,
    KeyRole,
    RowBatch,
    Streams,
    Tag,
    Tags,
    cell_indices,
    require_few_series,
)
from edgewatch.agent.values.names import distinct

_FEWER_CLASHES = 10
"""Keys must leave this many times fewer rows whose time does not move on. Less lets chance make a key."""
_SMOOTHER = 4
"""Or else a key must make the usual step between values this many times smaller."""
_IN_TURN, _SLOWEST_TURN_S = 0.9, 3600.0
"""Or else this share of rows must come in turn, and faster than this. Less might split by a state."""
_JUDGED_ROWS = 10_000
_FEWEST_STEPS = 6


class Survey:
    """This keeps a time, a stream's number and one value for each row, which is 24 bytes."""

    def __init__(
        self, batches: Iterable[RowBatch], streams: Streams, is_timed: bool, wanted: Sequence[str]
    ) -> None:
        self._wanted = wanted
        self._streams = streams
        self._is_timed = is_timed
        self._has_number: set[tuple[int, int]] = set()
        self._has_word: set[tuple[int, int]] = set()
        parts = [(batch.times, batch.streams, self._look_at(batch)) for batch in batches]
        parts = parts or [(np.empty(0), np.empty(0, np.intp), np.empty(0))]
        self._times, self._numbers, self._levels = map(np.concatenate, zip(*parts, strict=True))
        numbers, firsts = np.unique(self._numbers, return_index=True)
        self._seen: list[int] = numbers[np.argsort(firsts)].tolist()
        self._tags = self._naming_tags(self._possible_keys_that_split())
        self.keys = list(dict.fromkeys(tag.key for tags in self._tags.values() for tag in tags))
        """These tell series apart."""
        self._empty: list[str] = []
        self.series = self._name_series()

    def order(self) -> Order:
        groups = self._groups({number: frozenset(self.series.columns[number]) for number in self._seen})
        return find_order(self._times, groups)

    def remarks(self) -> list[str]:
        tags = (tag for tags in self._tags.values() for tag in tags if tag.role is not KeyRole.GIVEN)
        remarks = []
        if len(set(self._tags.values())) > 1 and (guessed := dict.fromkeys(tag.key for tag in tags)):
            keys = listing(key.removeprefix("tags.") for key in guessed)
            remarks.append(
                f'series are told apart by {keys}; if not, set {option("id_column")} to others, or "none"'
            )
        if self._empty:
            remarks.append(f"series left out, as they hold no number: {listing(self._empty)}")
        return remarks

    def _look_at(self, batch: RowBatch) -> NDArray[np.float64]:
        """Note which fields hold numbers or words, and return the sum of each row."""
        widths = np.array([self._streams.widths[number] for number in batch.streams.tolist()], np.intp)
        rows = np.repeat(np.arange(len(widths)), widths)
        most = int(widths.max(initial=1))
        cells = batch.streams[rows] * most + cell_indices(np.zeros_like(widths), widths)
        is_number = np.isfinite(batch.values)
        for found, mask in (self._has_number, is_number), (self._has_word, batch.values == UNREADABLE):
            found.update(divmod(cell, most) for cell in np.unique(cells[mask]).tolist())
        # On this scale, a column of large numbers does not drown the others.
        sums = np.bincount(rows[is_number], np.arcsinh(batch.values[is_number]), len(widths))
        return sums.astype(np.float64)

    def _possible_keys_that_split(self) -> set[str]:
        """Start with all the possible keys, and drop from the right each that the others can do without."""
        tags = (tag for number in self._seen for tag in self._streams[number].tags)
        values = defaultdict[str, set[str]](set)
        for tag in tags:
            if tag.role is KeyRole.POSSIBLE:
                values[tag.key].add(tag.value)
        keys = [key for key in values if len(values[key]) > 1]
        if not keys:
            return set()
        if self._is_timed and (before := self._clashes(())) > _FEWER_CLASHES * (least := self._clashes(keys)):
            kept = set(keys)
            keys.reverse()
            for key in sorted(keys, key=lambda key: key != "table"):  # A table's number makes a poor name.
                if self._clashes(kept - {key}) <= least + (before - least) // (10 * _FEWER_CLASHES):
                    kept.remove(key)
            return kept
        if polled := next(filter(self._goes_round, keys), None):
            return {polled}
        best = min(keys, key=lambda key: self._roughness([key]))
        takes_turns = np.mean(np.diff(self._grouped_by([best])[:_JUDGED_ROWS]) != 0) >= 0.5
        is_smoother = _SMOOTHER * self._roughness([best]) < self._roughness(()) < np.inf
        return {best} if takes_turns and is_smoother else set()

    def _goes_round(self, key: str) -> bool:
        """Tell whether a key names three or more in a fixed order, as a logger polls its sensors.

        Two may be the states of a switch, and slow rounds may be the days of the week.
        """
        groups = self._grouped_by([key])[:_JUDGED_ROWS]
        count = len(np.unique(groups))
        if not self._is_timed or count < 3 or len(groups) < _FEWEST_STEPS * count:
            return False
        is_quick = np.median(np.abs(np.diff(self._times[:_JUDGED_ROWS]))) < _SLOWEST_TURN_S
        return bool(is_quick and np.mean(groups[count:] == groups[:-count]) > _IN_TURN)

    def _clashes(self, keys: Collection[str]) -> int:
        """Count the rows whose time does not move on from the last of their series, in the usual way."""
        steps = steps_within(self._times, self._grouped_by(keys))
        return int(np.isfinite(steps).sum() - max((steps > 0).sum(), (steps < 0).sum()))

    def _roughness(self, keys: Collection[str]) -> float:
        steps = steps_within(self._levels[:_JUDGED_ROWS], self._grouped_by(keys)[:_JUDGED_ROWS])
        sizes = np.abs(steps[np.isfinite(steps)])
        return float(np.median(sizes)) if len(sizes) >= max(_FEWEST_STEPS, len(steps) / 2) else np.inf

    def _grouped_by(self, keys: Collection[str]) -> NDArray[np.intp]:
        return self._groups({n: (self._kept_tags(n, keys), self._streams[n].fields[:1]) for n in self._seen})

    def _groups(self, identities: dict[int, Hashable]) -> NDArray[np.intp]:
        """Give each row a number, which is the same for streams with the same identity."""
        numbers: dict[Hashable, int] = {}
        groups = np.zeros(len(self._streams), np.intp)
        for stream, identity in identities.items():
            groups[stream] = numbers.setdefault(identity, len(numbers))
        rows: NDArray[np.intp] = groups[self._numbers]
        return rows

    def _kept_tags(self, number: int, keys: Collection[str]) -> Tags:
        return tuple(t for t in self._streams[number].tags if t.role is not KeyRole.POSSIBLE or t.key in keys)

    def _naming_tags(self, possible: Collection[str]) -> dict[int, Tags]:
        """Return the tags that are in the names of each stream's series."""
        kept = {number: self._kept_tags(number, possible) for number in self._seen}
        numeric = {number for number, _ in self._has_number}  # A row of words, as at a restart, is no device.
        ways = defaultdict[tuple[Tags, str], set[str]](set)
        for tags in {kept[number] for number in numeric}:
            for context, tag in _in_context(tags):
                ways[context, tag.key].add(tag.value)
        named = {
            number: tuple(
                tag
                for context, tag in _in_context(tags)
                if tag.role in (KeyRole.GIVEN, KeyRole.METRIC) or len(ways[context, tag.key]) > 1
            )
            for number, tags in kept.items()
        }
        # Streams that differ only in which tags they have would now be mixed up, so they keep those too.
        shared: dict[tuple[Tags, str], set[Tag]] = {}
        for number in numeric:
            for field in self._streams[number].fields:
                shared.setdefault((named[number], field), set(kept[number])).intersection_update(kept[number])
        for number in numeric:
            fields = self._streams[number].fields
            common = set.intersection(*(shared[named[number], field] for field in fields))
            tags = named[number]
            named[number] = tuple(t for _, t in _in_context(kept[number]) if t in tags or t not in common)
        return named

    def _chosen(self, found: Sequence[tuple[Tags, str]]) -> list[tuple[Tags, str]]:
        """In long form, `columns` may also name series, or what they measure."""
        if not any(tags and tags[-1].role in NAMING for tags, _ in found):
            return list(found)
        aliases = {
            (tags, field): {_name(tags, field), _name(tags[-1:], field), field} for tags, field in found
        }
        if unknown := set(self._wanted).difference(*aliases.values()):
            known = listing(_name(*series) for series in found)
            raise InputError(
                f"has no series {listing(sorted(unknown))}; set {option('columns')} to one of {known}"
            )
        return [series for series in found if not aliases[series].isdisjoint(self._wanted)]

    def _name_series(self) -> Series:
        cells = [
            ((number, position), (self._tags[number], field))
            for number in self._seen
            for position, field in enumerate(self._streams[number].fields)
            if field not in self.keys
        ]
        numeric = {series for cell, series in cells if cell in self._has_number}
        wordy = {series for cell, series in cells if cell in self._has_word}
        is_split = any(tag.role is not KeyRole.GIVEN for tags in self._tags.values() for tag in tags)
        found = dict.fromkeys(series for _, series in cells)
        kept = [series for series in found if series in numeric or not (is_split or series in wordy)]
        kept = self._chosen(kept) if self._wanted else kept
        require_few_series(len(kept), bool(self.keys))
        self._empty = [
            _name(tags, field)
            for tags, field in found
            if tags and (tags, field) not in numeric and ((tags, field) in wordy or tags[-1].role in NAMING)
        ]
        positions = {series: position for position, series in enumerate(kept)}
        columns = [[-1] * len(stream.fields) for stream in self._streams]
        names = tuple(distinct(_name(*series) for series in kept))
        units = {}
        for (number, position), series in cells:
            if series in positions:
                columns[number][position] = positions[series]
                if unit := self._streams.units.get((number, series[1])):
                    units[names[positions[series]]] = unit
        return Series(names, columns, units)


def _in_context(tags: Tags) -> list[tuple[Tags, Tag]]:
    """Put tags in the order of a name, each with those that a stream must share for it to be compared.

    So an id is needed only where the ids before it leave a doubt. What was measured comes last.
    """
    ids = tuple(tag for tag in tags if tag.role not in NAMING)
    return [(ids[:index], tag) for index, tag in enumerate(ids)] + [((), t) for t in tags if t.role in NAMING]


def _name(tags: Tags, field: str) -> str:
    is_named_by_tag = bool(tags) and tags[-1][2] in NAMING and field.lower() in VALUE_NAMES
    parts = [value for _, value, role in tags if not (role is KeyRole.METRIC and value == "value")]
    return ".".join(parts if parts and is_named_by_tag else [*parts, field])
