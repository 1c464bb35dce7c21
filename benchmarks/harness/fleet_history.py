"""This module simulates the episodes of a fleet from a seed, and plants common causes in them.

With nothing planted the nodes are independent, but not tidy. Their usual rates differ a hundredfold, each has
its favourite alerts, some alerts come in bursts, and all follow one daily rhythm.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edgewatch.collector.causes.history import DAY_S, HOUR_S, Floats, History, Indices, from_episodes
from edgewatch.collector.storage.recent import OPEN, Episode
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import Alert, encode
from edgewatch.transports.messages.topics import Origin

END = 1_780_000_000.0
KINDS = tuple(
    ("auto", series)
    for series in (
        *("host.cpu.busy", "host.memory.used", "host.disk.used", "host.net.errors", "host.load"),
        *("host.temperature", "plant.pressure", "plant.current", "plant.flow", "plant.humidity"),
    )
)
"""These are the detector and series of the usual alerts."""
SILENCE = ("node", "")
_TAG_VALUES = {"firmware": [f"1.{n}" for n in range(20)], "model": list("ABCDE")}
_NODES_A_CIRCUIT = 25
_NODES_A_SITE = 100
_NODE_EPOCH = "51a1ed"


class SimulatedFleet:
    """This is `days` of a fleet up to `end`, where the mean node has about `per_day` episodes a day.

    Of 1,000 nodes, 50 have each `firmware`, 200 each `model`, and 25 each `circuit`.
    """

    def __init__(
        self, seed: int, nodes: int = 1000, days: float = 14, per_day: float = 1.0, end: float = END
    ) -> None:
        self.random = random = np.random.default_rng(seed)
        self.since = end - days * DAY_S
        self.end = end
        self.nodes = [Origin(f"site{n // _NODES_A_SITE:02}", f"node{n:04}") for n in range(nodes)]
        values = _TAG_VALUES | {"circuit": [f"c{n}" for n in range(max(nodes // _NODES_A_CIRCUIT, 1))]}
        dealt = {key: random.permutation(np.resize(names, nodes)).tolist() for key, names in values.items()}
        self.tags = {origin: {key: dealt[key][n] for key in dealt} for n, origin in enumerate(self.nodes)}
        spread = 1.2
        self.rates = per_day * random.lognormal(-(spread**2) / 2, spread, nodes)
        """These are each node's usual episodes a day."""
        self._tastes = random.dirichlet(np.full(len(KINDS), 0.5), nodes).cumsum(axis=1)
        self.episodes: list[Episode] = []
        self._add_usual(self.rates, self.since)

    def plant_rise(self, key: str, value: str, since: float, factor: float = 5.0) -> list[Origin]:
        """Make the nodes with this tag alert at `factor` times their rate from `since` on. Return them."""
        has_tag = np.array([self.tags[origin][key] == value for origin in self.nodes])
        self._add_usual(self.rates * has_tag * (factor - 1), since)
        return list(itertools.compress(self.nodes, has_tag))

    def pick(self, count: int) -> list[Origin]:
        """Return this many nodes at random."""
        return [self.nodes[n] for n in self.random.choice(len(self.nodes), count, replace=False)]

    def plant_core(
        self,
        members: Sequence[Origin],
        events: int = 6,
        attendance: float = 0.85,
        spread_s: float = 120.0,
        kind: tuple[str, str] | None = None,
    ) -> None:
        """Make these nodes fail together at random times. Each joins an event with chance `attendance`."""
        for time in self.random.uniform(self.since, self.end - spread_s, events):
            self.plant_event(members, time, attendance, spread_s, kind)

    def plant_event(
        self,
        members: Sequence[Origin],
        time: float,
        attendance: float = 1.0,
        spread_s: float = 120.0,
        kind: tuple[str, str] | None = None,
    ) -> None:
        """Make these nodes alert once, within `spread_s` of `time`: with `kind`, or else each in its way."""
        for origin in members:
            if self.random.random() < attendance:
                its_kind = kind or KINDS[self.random.integers(len(KINDS))]
                self.add(origin, time + self.random.uniform(0, spread_s), self._lengths(1)[0], its_kind)

    def plant_rule(
        self,
        kind: tuple[str, str] = ("auto", "host.supply.volts"),
        episodes: int = 200,
        unusual: float = 0.1,
        confidence: float = 0.9,
        members: Sequence[Origin] = (),
    ) -> None:
        """Add an alert that usually clears. When it does not, its node falls silent with `confidence`."""
        members = members or self.nodes
        for start in self.random.uniform(self.since, self.end, episodes):
            origin = members[self.random.integers(len(members))]
            if self.random.random() >= unusual:
                self.add(origin, start, self._lengths(1)[0], kind)
                continue
            self.add(origin, start, math.inf, kind, OPEN)
            if self.random.random() < confidence:
                self.add(origin, start + self.random.uniform(120, 1500), 4 * self._lengths(1)[0], SILENCE)

    def add(
        self,
        origin: Origin,
        start: float,
        length_s: float,
        kind: tuple[str, str],
        ended: str = "recovered",
        verdict: str = "",
    ) -> None:
        """Add one episode."""
        episode = Episode(origin, float(start), float(length_s), ended, *kind, verdict, kind == SILENCE)
        self.episodes.append(episode)

    def history(self, until: float | None = None) -> History:
        """Return the history as it stood at `until`, or at the end."""
        return from_episodes(self.episodes, self.tags, self.since, self.end if until is None else until)

    def write(self, store: Store) -> None:
        """Put the alerts in a store, in bulk, as if each had arrived at its own time. It adds no nodes."""
        with store.transaction() as database:
            (own,) = database.execute("SELECT last FROM collector").fetchone()
        counts = Counter({(store.epoch,): own})
        alerts = self._alerts(store.epoch, counts)
        while batch := list(itertools.islice(alerts, 5000)):
            _insert(store, batch)
        with store.transaction() as database:
            database.execute("UPDATE collector SET last = ?", (counts.pop((store.epoch,)),))
            database.executemany(
                "INSERT INTO epochs VALUES (?, ?, ?, ?)", [(*k, n) for k, n in counts.items()]
            )

    def _alerts(
        self, own_epoch: str, counts: Counter[tuple[str, ...]]
    ) -> Iterator[tuple[Episode, Alert, bool]]:
        """Give each alert in order of time, with its episode, and whether it is that episode's latest."""
        moments = [(e.start, False, n) for n, e in enumerate(self.episodes)]
        moments += [(e.start + e.length_s, True, n) for n, e in enumerate(self.episodes)]
        firing: dict[int, Alert] = {}
        for time, is_end, index in sorted(moment for moment in moments if moment[0] <= self.end):
            episode = self.episodes[index]
            counter = (own_epoch,) if episode.is_silence else (*episode.origin, _NODE_EPOCH)
            counts[counter] += 1
            alert_id = f"{counter[-1]}-{counts[counter]}"
            if is_end:
                changes: dict[str, Any] = {"state": "resolved", "severity": "info", "ended": episode.ended}
                yield episode, replace(firing.pop(index), id=alert_id, time=time, **changes), True
                continue
            firing[index] = Alert(
                id=alert_id,
                time=time,
                state="firing",
                episode=counts[counter],
                detector=episode.detector,
                series=str(episode.origin) if episode.is_silence else episode.series,
                value=1.0,
                score=1.5,
                severity="warning",
                feature="silent" if episode.is_silence else None,
            )
            yield episode, firing[index], not time + episode.length_s <= self.end

    def _add_usual(self, rates: Floats, since: float) -> None:
        random = self.random
        node, start = self._arrivals(rates / 1.2, since)  # The bursts add a fifth.
        kind = (random.random((len(node), 1)) > self._tastes[node, :-1]).sum(axis=1)
        repeats = np.where(random.random(len(node)) < 0.05, random.geometric(1 / 4, len(node)), 0)
        again = np.repeat(np.arange(len(node)), repeats)
        start = np.r_[start, start[again] + random.exponential(HOUR_S / 3, len(again))]
        node = np.r_[node, node[again]]
        kind = np.r_[kind, kind[again]]
        endings = random.choice(
            ["recovered", "new-normal", "false-alarm", "gone", OPEN],
            len(node),
            p=[0.9, 0.05, 0.02, 0.01, 0.02],
        ).tolist()
        is_silence = random.random(len(node)) < 0.03
        for n, length_s in enumerate(self._lengths(len(node))):
            origin, ended = self.nodes[node[n]], endings[n]
            if is_silence[n]:
                self.add(origin, start[n], length_s, SILENCE)
            else:
                verdict = "spurious" if ended == "false-alarm" else ""
                self.add(
                    origin, start[n], math.inf if ended == OPEN else length_s, KINDS[kind[n]], ended, verdict
                )

    def _arrivals(self, rates: Floats, since: float) -> tuple[Indices, Floats]:
        """Draw Poisson arrivals that are four times as frequent at 14:00 UTC as at 02:00."""
        swing = 0.6
        counts = self.random.poisson(rates * (1 + swing) * (self.end - since) / DAY_S)
        node = np.repeat(np.arange(len(rates)), counts)
        start = self.random.uniform(since, self.end, len(node))
        rhythm = 1 + swing * np.cos(2 * np.pi * (start - 14 * HOUR_S) / DAY_S)
        is_kept = self.random.random(len(node)) * (1 + swing) < rhythm
        return node[is_kept], start[is_kept]

    def _lengths(self, count: int) -> Floats:
        return self.random.lognormal(math.log(300), 1.0, count)


def _insert(store: Store, batch: list[tuple[Episode, Alert, bool]]) -> None:
    alerts = [
        (a.time, *e.origin, a.id, a.time, a.state, a.detector, a.series, a.severity, encode(a))
        for e, a, _ in batch
    ]
    episodes = [
        (a.first_id, e.start, a.sequence, int(a.state == "firing"), e.verdict or None, *e.origin, a.id)
        for e, a, is_latest in batch
        if is_latest
    ]
    with store.transaction(durable=False) as database:
        database.executemany(
            """INSERT INTO alerts (received, site, node, id, time, state, detector, series, severity, payload)
            VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)""",
            alerts,
        )
        database.executemany(
            """INSERT INTO episodes (site, node, arrival, episode, began, sequence, open, verdict)
            SELECT site, node, arrival, ?, ?, ?, ?, ? FROM alerts WHERE site = ? AND node = ? AND id = ?""",
            episodes,
        )
