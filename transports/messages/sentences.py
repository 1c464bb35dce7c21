"""This module says what an alert means, in the terms of its signal. See docs/reference/payloads.md.

A detector can have any name, so a sentence goes by the alert's feature. A user's own feature can have any
name too, so each phrase is used only if the alert has the numbers that go with it.
"""

import re
import time
from dataclasses import replace

from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.quantities import about, duration, exact, reading

COMMON_CAUSE = "common-cause"
"""The collector's alert about a rise in a group has this as its `detector`."""

_SETTLING = ("forecast", "novelty", "joint")
"""These detectors take a new level as normal in time, so an end with no reason need not be a recovery."""

_ENDINGS = {
    "recovered": "{} is back to normal",
    "new-normal": "{} has not gone back to how it was, and this now counts as normal",
    "gone": "{} is no longer reported, so its alert has ended",
    "removed": "The alert on {} has ended, as its detector or source was taken out of the config",
    "false-alarm": "The alert on {} was marked as a false alarm",
    "lost": "The alert on {} was ended by the collector, as its own end was lost with a journal or database",
    "retired": "The alert on {} was ended by the collector, as its node was retired or renamed",
}
_NODE_TROUBLES = {
    "silent": ("has fallen silent", "is heard again"),
    "twin": ("shares its name with another", "has its name to itself again"),
    "disk": ("cannot write its journal", "can write its journal again"),
    "lost": ("has lost alerts, {:.0f} so far", "is losing no more alerts"),
}
_CONDITIONS = {
    "stuck": "has not moved for far longer than ever before",
    "filling": "will soon be full",
    "cluster": "is off together with its neighbours",
    "member-wide": "its other series have shifted with it",
}
_DURATIONS = {
    "stopped": ("has not run for {}", "; its longest rest was {}"),
    "running-on": ("has been running for {}", "; its longest run was {}"),
    "short-cycles": ("is cycling every {}", "; a cycle usually takes {}"),
    "stroke": ("made a stroke of the wrong shape, {} after it began", ""),
    "shape": ("shows a shape not seen before, {} long", ""),
    "idle": ("has shown no activity for {}", "; on like days it is active for {} of that time"),
    "untimely": ("has been active for {}, at an hour when it is usually quiet", ""),
    "restless": ("has had no long rest for {}", "; it used to rest for {} every day"),
}
"""Each feature has a phrase for `measured`, and one for `usual`. Both numbers are seconds."""

_CHANGES = {
    "above": "is above its limit",
    "below": "is below its limit",
    "level": "is outside its usual range",
    "jump": "has changed suddenly",
    "burst": "has changed quickly",
    "swing": "has moved away from its recent level",
    "drift": "has been drifting",
    "trend": "has stayed outside its usual range",
    "jitter": "has become noisier or steadier than usual",
    "rate": "has been on for an unusual share of the time",
    "daily-rhythm": "is unusual for this time of day",
    "weekly-rhythm": "is unusual for this time of the week",
    "apart": "no longer moves with its siblings",
    "out": "gives nothing while its siblings work",
    "restart": "has gone back",
    "stuck": _CONDITIONS["stuck"],
    "filling": _CONDITIONS["filling"],
}
"""Each feature has a phrase that needs no numbers."""

_EXPECTED = "where about {expected} was expected"
_DEPARTURES = {
    "level": "{rose} to {value}, " + _EXPECTED,
    "jump": "{jumped} to {value}, " + _EXPECTED,
    **dict.fromkeys(("burst", "swing", "drift", "trend"), "{change} and reads {value}, " + _EXPECTED),
    **dict.fromkeys(("jitter", "rate"), "{change}, and reads {value}"),
    "daily-rhythm": "reads {value}, " + _EXPECTED + " for this time of day",
    "weekly-rhythm": "reads {value}, " + _EXPECTED + " for this time of the week",
    "apart": "reads {value}, while its siblings suggest {expected}",
    "out": "{change}; they suggest {expected}{unit}",
    "restart": "went back to {value}, where about {expected} was next; its device may have restarted",
}
"""These features compare `value` with `expected`. A smoothed one may lead while the sample is on either
side of what was expected, so only `level` and `jump` name a direction."""

_OFF_CYCLE = {
    "level": "it is too high or too low",
    "slope": "it rises or falls at the wrong pace",
    "curvature": "a dip or a bend is missing or out of place",
    "timing": "it is too early or too late",
}
_OFF_STATE = {
    "skipped": 'it skipped the state "{}"',
    "too-long": 'it stayed too long in the state "{}"',
    "too-short": 'it left the state "{}" too soon',
}
_WINDOW = re.compile(r"(scale|change)-(\d{1,12}(?:\.\d+)?(?:e-\d+)?)(s?)", re.ASCII)
"""The features of `histogram` and `wavelet` name a number of samples or of seconds."""


def reason(alert: Alert) -> str:
    """Explain the alert in one sentence, made from its fields alone."""
    series, feature = alert.series, alert.feature
    if feature == "start-lost":
        sentence = f"{series} had an alert, of which only the end has arrived"
    elif (alert.detector, feature) == ("forwarding", "undelivered"):
        lost = f"Some alerts of {series} could not be forwarded, {alert.value or 0:.0f} so far"
        sentence = lost if alert.state == "firing" else f"No more alerts of {series} have gone undelivered"
    elif alert.detector == "node" and feature in _NODE_TROUBLES:
        trouble = _NODE_TROUBLES[feature][alert.state == "resolved"]
        sentence = f"The node {series} {trouble.format(alert.value or 0)}"
    elif (alert.detector, feature) == ("incident", "site"):
        return _incident(alert)
    elif (alert.detector, feature) == (COMMON_CAUSE, "group"):
        return _common_cause(alert)
    elif alert.state == "resolved":
        sentence = _ending(alert).format(series)
    elif alert.detector == "silence":
        sentence = _silence(alert)
    elif feature == "fleet-wide":
        return f"{series} has shifted as part of a fleet-wide change."
    elif conflict := _conflict(alert):
        return f"{series} {conflict}."
    else:
        phrase = _off_cycle(alert) or _measurement(alert) or _departure(alert) or _observation(alert)
        sentence = f"{series} {phrase}"
    return sentence + (f". Also affected: {', '.join(alert.related)}." if alert.related else ".")


def _ending(alert: Alert) -> str:
    if alert.detector == "silence" and alert.ended in (None, "recovered"):
        return "{} is reporting again"
    if alert.ended is None:
        return "{} has settled" if alert.detector in _SETTLING else _ENDINGS["recovered"]
    return _ENDINGS.get(alert.ended, "The alert on {} has ended")


def _silence(alert: Alert) -> str:
    if alert.feature == "offline":
        return f"The device {alert.series} is offline, according to its bridge"
    if alert.feature != "device":
        return f"The source {alert.series} has {'failed' if alert.feature == 'failed' else 'fallen silent'}"
    if alert.measured is None:
        return f"The device {alert.series} has stopped reporting"
    usually = "" if alert.usual is None else f"; it usually reports every {duration(alert.usual)}"
    return f"The device {alert.series} has not reported for {duration(alert.measured)}{usually}"


def _conflict(alert: Alert) -> str | None:
    """Say which states a series conflicts with. They are `related`, and `measured` is the first's value."""
    during = ""
    if alert.related and alert.measured is not None:
        first, *others = alert.related
        during = f" while {first} is {exact(alert.measured)}"
        during += f" (and given {' and '.join(others)})" if others else ""
    if alert.feature == "stalled":
        return f"has stopped rising{during}, where it usually rises"
    if alert.feature == "rising":
        return f"is rising{during}, where it usually rests"
    if alert.value is None:
        return None
    if alert.feature == "new-state":
        return f"is {exact(alert.value)}, a state that it has never been in"
    if alert.feature == "combination" and during:
        return f"is {exact(alert.value)}{during}, a combination that good running never stays in"
    if alert.feature == "conflict" and during and alert.expected is not None:
        return f"{_reads(alert)}{during}, {_EXPECTED.format(expected=about(alert.expected, alert.value))}"
    return None


def _off_cycle(alert: Alert) -> str | None:
    """Say when and how a stroke left its trained model, if the alert is of that kind."""
    if alert.segment is None:
        return None
    when = "" if alert.measured is None else f" {duration(alert.measured)} into a stroke"
    how = _OFF_CYCLE.get(alert.feature or "", f'its "{alert.feature}" is unusual')
    state, _, fault = (alert.feature or "").rpartition(".")
    if state and fault in _OFF_STATE:
        how = _OFF_STATE[fault].format(state)
    elif state:
        how = f'it left the state "{state}" by its {fault}'
    return f"is off its usual cycle{when}" + (f": {how}" if alert.feature else "")


def _measurement(alert: Alert) -> str | None:
    """Say how `measured` compares with `usual`, if the feature is one that has them."""
    feature, measured, usual, unit = alert.feature, alert.measured, alert.usual, _unit(alert)
    if measured is None:
        return "made a stroke of the wrong shape" if feature == "stroke" else None
    if feature in _DURATIONS:
        now, usually = _DURATIONS[feature]
        return now.format(duration(measured)) + ("" if usual is None else usually.format(duration(usual)))
    if feature == "stuck":
        level = "" if alert.value is None else f" from {reading(alert.value)}{unit}"
        return f"has not moved{level} for {duration(measured)}"
    amount = about(measured, usual or 0.0) + unit
    if feature == "run-level":
        usually = "" if usual is None else f"; it usually runs at {about(usual, measured)}"
        return f"runs at {amount}{usually}"
    if feature == "rise":
        pace = f"is rising by {amount} an hour" if measured else "has stopped rising"
        if usual is None:
            return f"{pace}, which is unusual for it"
        per_hour = "" if measured else f"{unit} an hour"
        return f"{pace}, where about {about(usual, measured)}{per_hour} was expected"
    return None


def _departure(alert: Alert) -> str | None:
    """Say how `value` compares with `expected`, if the alert has both."""
    feature, value, expected = alert.feature or "", alert.value, alert.expected
    if value is None or expected is None or feature in _CONDITIONS or feature.startswith("scale-"):
        return None
    if feature in ("above", "below") or alert.detector == "limit":
        side = feature if feature in ("above", "below") else "above" if value >= expected else "below"
        return f"{_reads(alert)}, {side} its limit of {exact(expected)}"
    if _WINDOW.fullmatch(feature):
        phrase = _DEPARTURES["jump" if feature == "change-1" else "burst"]
    elif not (phrase := _DEPARTURES.get("apart" if alert.detector == "entropy" else feature, "")):
        compared = f"{_reads(alert)}, {_EXPECTED.format(expected=about(expected, value))}"
        return f"{compared}; {_own_feature(alert)}" if feature else compared
    return phrase.format(
        value=reading(value, expected) + _unit(alert),
        expected=about(expected, value),
        unit=_unit(alert),
        change=_change(feature),
        rose="rose" if value >= expected else "fell",
        jumped="jumped" if value >= expected else "dropped",
    )


def _observation(alert: Alert) -> str:
    """Say what is odd where there is no number to compare."""
    feature = alert.feature or ""
    if feature in _CONDITIONS:
        return f"{_reads(alert)}, and {_CONDITIONS[feature]}"
    if _WINDOW.fullmatch(feature) or (alert.value is None and feature in _CHANGES):
        return _change(feature)
    if feature:
        return f"{_reads(alert)}, and {_own_feature(alert)}"
    return "is behaving unusually" if alert.value is None else f"{_reads(alert)}, and that is unusual"


def _own_feature(alert: Alert) -> str:
    """Say what a user's feature did. Its name comes before the detector's feature, as in `flow.jump`."""
    own, _, inner = (alert.feature or "").partition(".")
    of_feature = replace(alert, feature=inner, value=None, unit=None)  # Both belong to the series itself.
    return f'its "{own}" {_measurement(of_feature) or _change(inner)}'


def _change(feature: str) -> str:
    if not (window := _WINDOW.fullmatch(feature)):
        return _CHANGES.get(feature, "is unusual")
    kind, count, in_seconds = window.groups()
    if feature == "change-1":
        return _CHANGES["jump"]
    span = duration(float(count)) if in_seconds else f"{exact(float(count))} samples"
    return f"has {'had an unusual mix of values' if kind == 'scale' else 'shifted'} over the last {span}"


def _reads(alert: Alert) -> str:
    if alert.value is None:
        return "has no reading"
    return f"reads {reading(alert.value, alert.expected)}{_unit(alert)}"


def _unit(alert: Alert) -> str:
    return f" {alert.unit}" if alert.unit else ""


def _incident(alert: Alert) -> str:
    count = f"{alert.value or 0:.0f}"
    if alert.state == "resolved":
        return f"The incident at {alert.series} is over. It took in {count} nodes."
    return f"{count} or more nodes at {alert.series} went wrong together, such as {', '.join(alert.related)}."


def group_rise(key: str, since: float, alerts: float, expected: float) -> str:
    """Say how much a group has alerted. Its key is a tag's NAME=VALUE, or a site."""
    when = time.strftime("%H:%M UTC on %d %b", time.gmtime(min(max(since, 0), 2**31 - 1)))
    usually = f"about {expected:,.0f} would be" if expected >= 1 else "under 1 would be"
    return f"Nodes {_group(key)}, since {when}: {alerts:,.0f} separate alerts, where {usually} usual"


def _group(key: str) -> str:
    return f"with {key.replace('=', ' ', 1)}" if "=" in key else f"at {key}"


def _common_cause(alert: Alert) -> str:
    if alert.ended == "new-normal":
        return f"The rise in alerts of nodes {_group(alert.series)} has lasted, and now counts as usual."
    if alert.state == "resolved":
        return f"Nodes {_group(alert.series)} no longer alert more than is usual for them."
    since = round(alert.time - (alert.measured or 0))
    rise = group_rise(alert.series, since, alert.value or 0, alert.expected or 0)
    return f"{rise}. One cause is probably at work, as on {', '.join(alert.related)}."
