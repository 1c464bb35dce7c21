"""An anomalous rule says what happens when the usual does not.

"An alert on supply.volts usually clears by itself. When it does not, the node falls silent."

The paper's conditions alone give hundreds of rules. One is reported only if chance cannot explain it, with
a burst or an outage counted once, and if no better rule has told of the same episodes.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edgewatch.collector.causes import wording
from edgewatch.collector.causes.anomalous import NULL, Counts, StrongRules, log_chance
from edgewatch.collector.causes.finding import Finding, Selection, TooLittleHistoryError
from edgewatch.collector.causes.history import History, Indices
from edgewatch.collector.causes.transactions import Attribute, Outcome, Transactions

MAX_RULES = 10
CONFIDENCE = 2 / 3
"""This share counts as "usually". A higher one would miss a rule whose alert also has ordinary exceptions."""
_LEAST_SUPPORT = 5
_FEWEST_EPISODES = 30
_FALSE_RULES = 0.01
"""This is the chance allowed that a history with no dependence has a rule. Less needs more episodes."""
_MOST_CANDIDATES = 50
"""This many rules get a closer look for each choice of attributes, which bounds the work."""
_MOSTLY = 0.8
"""A narrower rule can stand for a wider one if it keeps this share of its support."""


@dataclass(frozen=True, eq=False)
class _Rule:
    conditions: tuple[Attribute, ...]
    outcome: Outcome
    anomaly: Attribute
    counts: Counts
    rows: Indices
    """These transactions support it. All have the same value for each of `conditions`."""
    log_chance: float

    @property
    def size(self) -> int:
        return self.counts.usual + self.counts.exceptions

    @property
    def rank(self) -> tuple[bool, float, int]:
        """What followed comes before where it happened, then the best supported, then the simplest."""
        counts = self.counts
        merit = counts.support * (counts.support / counts.exceptions - counts.usual_with_a / counts.usual)
        return self.anomaly.is_setting, -merit, len(self.conditions)


def find(history: History) -> list[Finding]:
    """Return the rules, the best supported first, or raise TooLittleHistoryError."""
    transactions = Transactions(history)
    if history.days < 1 or len(transactions.episodes) < _FEWEST_EPISODES:
        raise TooLittleHistoryError(
            f"Finding rules takes a day of alerts, and {_FEWEST_EPISODES} that are over 6 hours old."
        )
    rules = sorted(_significant(transactions), key=lambda rule: rule.rank)
    return [_finding(transactions.episodes, rule) for rule in itertools.islice(_distinct(rules), MAX_RULES)]


def _significant(transactions: Transactions) -> list[_Rule]:
    """Return the anomalous rules that pass Fisher's test, corrected for the number that were possible."""
    rules = []
    possible = 1
    for conditions, x in _antecedents(transactions):
        for outcome in transactions.outcomes:
            strong = StrongRules(
                np.where(outcome.is_known, x, NULL), outcome.holds, CONFIDENCE, _LEAST_SUPPORT
            )
            exceptions = np.flatnonzero(outcome.is_known & ~outcome.holds)
            for anomaly in transactions.attributes:
                if not _can_follow(anomaly, conditions, outcome):
                    continue
                found, count = strong.anomalies(anomaly.codes)
                possible += count
                for counts in sorted(found, key=lambda counts: -counts.support)[:_MOST_CANDIDATES]:
                    rows = exceptions[x[exceptions] == counts.x]
                    rows = rows[anomaly.codes[rows] == counts.a]
                    chance = _log_chance_of_separate(counts, anomaly, rows)
                    if chance <= math.log(_FALSE_RULES / possible):
                        rules.append(_Rule(conditions, outcome, anomaly, counts, rows, chance))
    return [rule for rule in rules if rule.log_chance <= math.log(_FALSE_RULES / possible)]


def _antecedents(transactions: Transactions) -> Iterator[tuple[tuple[Attribute, ...], Indices]]:
    """Give each choice of X, with its codes: any alert, one attribute, or series or detector with another."""
    conditions = [attribute for attribute in transactions.attributes if attribute.as_condition]
    yield (), np.zeros(len(transactions.episodes), dtype=np.intp)
    for condition in conditions:
        yield (condition,), condition.codes
    for first, second in itertools.combinations(conditions, 2):
        if first.subject in ("series", "detector"):
            _, codes = np.unique(first.codes * len(second.values) + second.codes, return_inverse=True)
            yield (first, second), np.where(second.codes == NULL, NULL, codes)


def _can_follow(anomaly: Attribute, conditions: tuple[Attribute, ...], outcome: Outcome) -> bool:
    """Return whether a rule with this anomaly would be worth saying.

    A rule has one setting at most. A second only picks the part of the fleet where a weak rule looks strong.
    """
    settings = sum(attribute.is_setting for attribute in (anomaly, *conditions))
    return bool(anomaly.as_anomaly) and anomaly.subject != outcome.subject and settings <= 1


def _log_chance_of_separate(counts: Counts, anomaly: Attribute, rows: Indices) -> float:
    """Test a rule on its separate pieces of evidence, as if the repeats had not happened."""
    separate = min(len(np.unique(unit[rows])) for unit in anomaly.units)
    if separate < _LEAST_SUPPORT:
        return 0.0
    repeats = counts.support - separate
    return log_chance(counts._replace(support=separate, exceptions=counts.exceptions - repeats))


def _distinct(rules: list[_Rule]) -> Iterator[_Rule]:
    """Give each rule, in its best form, unless those before it have told of half its episodes."""
    told: dict[str, set[int]] = defaultdict(set)
    for rule in rules:
        earlier = list(told.values()) if rule.anomaly.is_setting else [told[rule.anomaly.subject]]
        rows = set(rule.rows.tolist())
        if all(len(rows & known) < len(rows) / 2 for known in earlier):
            best = _narrowest(rule, rules)
            told[rule.anomaly.subject].update(best.rows.tolist())
            yield best


def _narrowest(rule: _Rule, rules: list[_Rule]) -> _Rule:
    """Return the rule, or a narrower one that holds most of its support where chance would not have put it.

    The paper keeps the widest. But if one series has nearly all the fleet's exceptions, "any alert" hides it.
    """
    best = rule
    for other in sorted(rules, key=lambda other: len(other.conditions)):
        if other.anomaly is rule.anomaly and other.outcome is rule.outcome and other.size < best.size:
            kept = int(np.isin(other.rows, rule.rows).sum())
            if kept >= _MOSTLY * len(rule.rows):
                inside = Counts(0, 0, best.size - other.size, len(rule.rows) - kept, other.size, kept)
                if inside.usual >= inside.usual_with_a and log_chance(inside) < 2 * math.log(_FALSE_RULES):
                    best = other
    return best


def _finding(episodes: History, rule: _Rule) -> Finding:
    counts = rule.counts
    codes = {condition: int(condition.codes[rule.rows[0]]) for condition in rule.conditions}
    subject = " ".join(["An alert", *(c.say(c.as_condition, code) for c, code in codes.items())])
    anomaly = rule.anomaly.say(rule.anomaly.as_anomaly, counts.a)
    sentence = (
        f"{subject} {rule.outcome.usually} ({counts.usual:,} of {rule.size:,} in {wording.span(episodes)}). "
        f"{rule.outcome.otherwise}, {anomaly} ({counts.support:,} of {counts.exceptions:,}, "
        f"against {counts.usual_with_a:,} of the other {counts.usual:,})."
    )
    supporters, times = np.unique(episodes.node[rule.rows], return_counts=True)
    nodes = tuple(episodes.nodes[node] for node in supporters[np.argsort(-times, kind="stable")])
    values = {condition.subject: condition.values[code] for condition, code in codes.items()}
    return Finding(
        kind="rule",
        sentence=sentence,
        counts={
            "episodes": rule.size,
            "usual": counts.usual,
            "usual_with_anomaly": counts.usual_with_a,
            "exceptions": counts.exceptions,
            "exceptions_with_anomaly": counts.support,
        },
        nodes=nodes,
        alerts=Selection(
            since=float(episodes.start[rule.rows[0]]),
            nodes=nodes,
            tags={c.tag: values[c.subject] for c in rule.conditions if c.tag is not None},
            detector=values.get("detector"),
            series=values.get("series"),
        ),
    )
