"""The `mqtt` source batches messages into blocks, within limits on their rate and their series."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from fnmatch import fnmatchcase
from threading import Event
from typing import NamedTuple

import numpy as np

from edgewatch.agent import clock
from edgewatch.agent.block import Block
from edgewatch.agent.errors import SourceError
from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.base import Record
from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.common.expiring_names import KEEP_S
from edgewatch.agent.sources.common.motes import Motes, Row
from edgewatch.agent.sources.common.throttle import LogThrottle
from edgewatch.agent.sources.mqtt.devices import TopicDevices, is_online
from edgewatch.agent.sources.mqtt.payloads import MAX_BATCH_BYTES, PayloadReader
from edgewatch.agent.sources.mqtt.settings import Settings
from edgewatch.agent.sources.mqtt.sparkplug.metrics import rebirth_request
from edgewatch.agent.sources.mqtt.sparkplug.nodes import Nodes, Topic, parse_topic
from edgewatch.agent.sources.mqtt.subscription import Subscription
from edgewatch.agent.sources.mqtt.topics import field_name, first_match
from edgewatch.agent.traits import OFFLINE, ONLINE, WAS_OFFLINE, Meaning
from edgewatch.transports.mqtt.client import Client, MQTTMessage

_BATCH_S = 0.1
"""Messages wait this long to share a block. Longer costs less CPU, but delays alerts."""
_UNDECIDED_S = 2.0
"""A new topic with ids waits this long for a second sender, so that both are named by their ids at once."""
_MAX_WAITING = 2000
"""Messages beyond this many are shed while the scorer is behind, which bounds memory."""
_BURST_S, _BIRTHS_BURST_S = 1.0, 10.0
"""A burst may use this much of `max_rate` ahead. A lost birth would cost all the data that follows it."""
_BLOCK_CELLS = 2**19
_EXPIRY_S = 2 * 86_400.0
"""A silent series may lose its room after two days, since a battery sensor may report only once a day."""


class _Message(NamedTuple):
    time: float
    records: list[tuple[str, Record]]
    """Each record comes with the stem of its series' names."""


class MqttSource(Source):
    """The subscription's thread decodes and sheds messages; the source's own names them and makes blocks."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._broker = settings.broker()
        self._payloads = PayloadReader(settings.format, settings)
        self._nodes = Nodes()
        self._devices = TopicDevices(settings.topics)
        self._motes = Motes(
            settings.max_ids, settings.max_series, _EXPIRY_S, KEEP_S, sightings=1, name_series=self._field
        )
        self.discoveries = self._motes.discoveries
        self._arrived: deque[_Message] = deque()
        self._held: deque[_Message] = deque()
        self._booked_until = -math.inf
        self._throttle = LogThrottle()

    @staticmethod
    def devices(settings: Settings) -> Callable[[str], str | None]:
        return TopicDevices(settings.topics).device_of

    @staticmethod
    def meaning(settings: Settings, field: str) -> Meaning | None:
        """The format's own name for a field is some ending of it, after the topic's levels."""
        if settings.format == "auto":
            return None
        parts = field.split(".")
        endings = (".".join(parts[start:]) for start in range(1, len(parts)))
        return next(filter(None, map(FORMATS[settings.format].meaning, endings)), None)

    def blocks(self, stop: Event) -> Generator[Block]:
        self._nodes.reconnect()
        with closing(Subscription(self._broker, self._settings.topics.values(), self._receive)) as link:
            link.start()
            while True:
                is_last = stop.wait(_BATCH_S)
                failure = link.failure
                if self._arrived or self._held:
                    yield from self._blocks(self._due(is_last or failure is not None))
                if is_last:
                    return
                if failure:
                    raise SourceError(f"no broker at {failure}")

    def _due(self, is_last: bool) -> list[_Message]:
        """Return the messages that need wait no longer, in their order."""
        now = time.monotonic()
        for _ in range(len(self._arrived)):
            self._held.append(message := self._arrived.popleft())
            for stem, record in message.records:
                self._motes.observe(stem, record, now)
        due = []
        while self._held:
            began = max(self._motes.undecided_since(stem) for stem, _ in self._held[0].records)
            if now - began < _UNDECIDED_S and len(self._held) < _MAX_WAITING // 2 and not is_last:
                break
            due.append(self._held.popleft())
        return due

    def _blocks(self, messages: list[_Message]) -> Iterator[Block]:
        records = [record for message in messages for record in message.records]
        admitted, refusals = self._motes.admit(records, time.monotonic())
        if refusals:
            first = refusals[0]
            self._skip(len(refusals), "samples left out", reason=first.reason, first=first.data.decode())
        times: list[float] = []
        rows: list[Row] = []
        arrivals = (message.time for message in messages for _ in message.records)
        for arrival, row in zip(arrivals, admitted, strict=True):
            if rows and times[-1] == arrival and rows[-1].keys().isdisjoint(row):
                rows[-1] |= row  # A batch of many senders is one row, which keeps the block small.
            elif row:
                times.append(arrival)
                rows.append(row)
        step = _BLOCK_CELLS // max(len(self._motes.names), 1)
        for start in range(0, len(rows), step):
            values = self._motes.table(rows[start : start + step])
            yield Block(self._motes.names, np.array(times[start : start + step]), values)

    def _field(self, stem: str, key: str) -> str | None:
        """Name a series, unless it is excluded. With no stem, the key is its whole name."""
        name = field_name(stem, key) if stem else key
        return None if any(fnmatchcase(name, glob) for glob in self._settings.exclude) else name

    def _receive(self, client: Client, message: MQTTMessage) -> None:
        sparkplug = parse_topic(message.topic) if self._settings.format == "auto" else None
        changes_session = sparkplug is not None and sparkplug.changes_session
        records = [] if sparkplug else self._availability(message)
        # A retained message was stored before we subscribed, so the age of its samples is unknown.
        if message.retain and not (records or changes_session):
            return
        burst_s = _BIRTHS_BURST_S if changes_session else _BURST_S
        if len(self._arrived) >= _MAX_WAITING or not self._within_rate(len(message.payload), burst_s):
            self._skip(1, 'messages shed: narrow "topics" or raise "max_rate"')
            return
        try:
            name, *levels = first_match(self._settings.topics, message.topic)
            if sparkplug:
                records = [(name, each) for each in self._sparkplug(client, sparkplug, message)]
            elif not message.retain:
                stem = ".".join([name, *levels])
                records += [
                    (stem, each) for each in self._payloads.read(message.topic, bytes(message.payload))
                ]
        except ValueError as error:
            if not records:
                self._skip(1, "message skipped", topic=ascii(message.topic[:80]), reason=str(error))
        if records:
            self._arrived.append(_Message(clock.now(), records))

    def _sparkplug(self, client: Client, topic: Topic, message: MQTTMessage) -> list[Record]:
        heard = self._nodes.read(topic, bytes(message.payload))
        if self._settings.rebirth and self._nodes.wants_birth(topic, heard, time.monotonic()):
            client.publish(topic.commands, rebirth_request(time.time()))
        if heard.unborn:
            advice = "it has been asked for" if self._settings.rebirth else "set rebirth = true to ask for it"
            event = f"Sparkplug metrics are skipped until their node's birth is heard; {advice}"
            self._skip(heard.unborn, event, topic=ascii(message.topic[:80]))
        return [] if message.retain or topic.is_copy else list(heard.records)

    def _availability(self, message: MQTTMessage) -> list[tuple[str, Record]]:
        """Return a sample of a device's availability, if the message is about that."""
        online = is_online(message.topic, bytes(message.payload))
        if online is None or not (field := self._devices.availability_field(message.topic)):
            return []
        return [("", Record((), {field: ONLINE if online else WAS_OFFLINE if message.retain else OFFLINE}))]

    def _within_rate(self, size: int, burst_s: float) -> bool:
        """Each message books its share of a second."""
        now = time.monotonic()
        if self._booked_until >= now + burst_s:
            return False
        cost = 1 + min(size, MAX_BATCH_BYTES) // 1024
        self._booked_until = max(self._booked_until, now) + cost / self._settings.max_rate
        return True

    def _skip(self, count: int, event: str, **details: object) -> None:
        self.skipped += count
        self._throttle.warning(event, **details, skipped=self.skipped)
