"""This module decides whether the ids that were found in a stream's records should split it.

A lone device that prints its own id keeps plain names. A stream is split from the moment that two senders
would share a series, or at once if it is a radio receiver's, which hears every sensor in range.
"""

from collections.abc import Mapping

from edgewatch.agent.formats.base import Sender
from edgewatch.agent.formats.named import NamedRecord
from edgewatch.agent.values.keys import TAG_SETS

_COUNTED = 64
"""An `id` that has taken this many values, and none twice, numbers the messages.

Fewer gives such a stream its plain names sooner, but merges a larger fleet during its first round.
"""
_MOST_FIELDS = 256


class Senders:
    """This follows one stream: a serial line, or an MQTT topic."""

    def __init__(self, began_at: float, *, is_radio: bool) -> None:
        self.began_at = began_at
        self.is_split = is_radio
        self.is_counted = False
        """Whether `id` is taken to number the messages. That ends if one of its first values returns."""
        self._first_ids: set[int] | None = None if is_radio else set()
        self._owners: dict[str, dict[str, int]] = {}
        """This gives the hashed ids of each field's first sender."""

    def observe(self, record: NamedRecord, *, is_known: bool) -> bool:
        """Take note of a record, and return whether the stream's series are named otherwise from now on.

        A sender `is_known` if it had series of its own in an earlier run.
        """
        before = self.is_split, self.is_counted
        if not is_known:
            self._count(record.found_ids.get("id"))
        elif not self.is_counted:
            self.is_split = True
        if not self.is_split:
            ids = {key: hash(value) for key, value in self._ids(record).items()}
            for name in record.samples:
                if name in self._owners or len(self._owners) < _MOST_FIELDS:
                    self.is_split |= _are_different(self._owners.setdefault(name, ids), ids)
        return before != (self.is_split, self.is_counted)

    def sender(self, record: NamedRecord) -> Sender:
        return tuple(self._ids(record).values()) if self.is_split else ()

    def _ids(self, record: NamedRecord) -> dict[str, str]:
        return {key: value for key, value in record.found_ids.items() if key != "id" or not self.is_counted}

    def _count(self, id_: str | None) -> None:
        if id_ is None or self._first_ids is None:
            return
        if hash(id_) in self._first_ids:
            if len(self._first_ids) > 1:
                self._first_ids = None
                self.is_split |= self.is_counted
                self.is_counted = False
        elif not self.is_counted:
            self._first_ids.add(hash(id_))
            if len(self._first_ids) == _COUNTED:
                self.is_counted, self.is_split = True, False
                self._owners.clear()


def _are_different(one: Mapping[str, int], other: Mapping[str, int]) -> bool:
    """A device may add its name or its model to only some messages, but each set of tags is a sender."""
    if one == other:
        return False
    shared = one.keys() & other.keys()
    has_other_tags = any(key.startswith(TAG_SETS) for key in one.keys() ^ other.keys())
    return not shared or has_other_tags or any(one[key] != other[key] for key in shared)
