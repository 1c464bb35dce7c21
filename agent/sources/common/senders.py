"""This module decides whether the ids that were found in a stream's records should split it.

A lone device that prints its own id keeps plain names. A stream is split from the moment that two senders
would share a series, or at once if it is a radio receiver's, which hears every sensor in range.
"""

from collections.abc import Mapping

from edgewatch.agent.formats.base import Sender
from edgewatch.agent.formats.named import NamedRecord

_COUNTED = 64
"""An `id` that has taken this many values, and none twice, numbers the messages.

Fewer gives such a stream its plain names sooner, but merges a larger fleet during its first round.
"""
_MOST_FIELDS = 256


class Senders:
    """This follows one stream: a serial line, or an MQTT topic."""

    def __init__(self, began_at: float, *, is_split: bool) -> None:
        self.began_at = began_at
        self.is_split = is_split
        self.is_counted = False
        """Whether `id` is taken to number the messages. That ends if one of its first values returns."""
        self._first_ids: set[int] | None = None if is_split else set()
        self._owners: dict[str, int] = {}

    def observe(self, record: NamedRecord) -> bool:
        """Take note of a record, and return whether the stream's series are named otherwise from now on."""
        before = self.is_split, self.is_counted
        self._count(record.found_ids.get("id"))
        if not self.is_split:
            owner = hash(self._ids(record.found_ids))
            for name in record.samples:
                if name in self._owners or len(self._owners) < _MOST_FIELDS:
                    self.is_split |= self._owners.setdefault(name, owner) != owner
        return before != (self.is_split, self.is_counted)

    def sender(self, record: NamedRecord) -> Sender:
        return self._ids(record.found_ids) if self.is_split else ()

    def _ids(self, found: Mapping[str, str]) -> Sender:
        return tuple(value for key, value in found.items() if key != "id" or not self.is_counted)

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
