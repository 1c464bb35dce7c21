"""These compare what the nodes raised with what the store and the receivers have. They do no I/O.

An alert is a map of its fields, with its `node`.
"""

from collections import Counter, defaultdict

FAILURES = (
    "ids with two meanings",
    "lost unannounced",
    "stored twice",
    "out of order at the webhook",
    "left open at the webhook",
    "never notified by Alertmanager",
    "out of order at Alertmanager",
    "left open at Alertmanager",
)
_NOTIFIABLE_S = 1.0
"""Alertmanager tells only of what is firing when its timer runs out, which the run sets to this."""


def key(alert):
    return alert["node"], alert["id"]


def episode(alert):
    return alert["node"], f"{alert.get('began_in') or alert['id'].partition('-')[0]}-{alert['episode']}"


def unposted(raised, posted):
    """Return the keys of the alerts that a webhook lacks. An episode has one end, so any end will do."""
    limits = [alert for alert in posted if alert["detector"] == "limit"]
    had = set(map(key, limits))
    ended = {episode(alert) for alert in limits if alert["state"] == "resolved"}
    return {
        key(a) for a in raised if key(a) not in had and (a["state"] == "firing" or episode(a) not in ended)
    }


def judge(raised, stored, posted, gone, notified, active):
    """Count what happened.

    `posted` is all that the webhook got, in order, and `gone` has the key of each alert that its node has
    told the collector is lost. `notified` and `active` are as `Alertmanager` gives them.
    """
    limits = [alert for alert in posted if alert["detector"] == "limit"]
    once = list({key(alert): alert for alert in limits}.values())
    lost = unposted(raised, posted)
    stand_ins = {key(alert) for alert in once if alert.get("feature") == "start-lost"}
    warned = {alert["node"] for alert in posted if alert.get("feature") == "lost"}
    announced = {(node, alert_id) for node, alert_id in lost & gone if node in warned}
    # A stand-in has the id of the lost start by design, and a replaced database is given those that are open.
    stored = [alert for alert in stored if alert.get("feature") != "start-lost"]
    meanings = Counter(which for which, _ in {(key(alert), _meaning(alert)) for alert in (*raised, *stored)})
    at_webhook = _states((*episode(alert), alert["state"]) for alert in once)
    at_alertmanager = _states(notified)
    started = {name for name, states in at_webhook.items() if "firing" in states}
    began = {episode(alert): alert["time"] for alert in raised if key(alert) == episode(alert)}
    lasting = started & {
        episode(alert)
        for alert in raised
        if alert["time"] - began.get(episode(alert), alert["time"]) >= _NOTIFIABLE_S
    }
    return {
        "raised": len(set(map(key, raised))),
        "episodes": len(started),
        "episodes of a second or more": len(lasting),
        "lost and announced": len(announced | stand_ins),
        "posted again": len(limits) - len(once),
        "ids with two meanings": sum(count > 1 for count in meanings.values()),
        "lost unannounced": len(lost - announced),
        "stored twice": len(stored) - len({(alert["node"], _meaning(alert)) for alert in stored}),
        "out of order at the webhook": sum(
            _is_reopened(states) or (name not in started and name not in lost)
            for name, states in at_webhook.items()
        ),
        "left open at the webhook": sum("resolved" not in states for states in at_webhook.values()),
        "never notified by Alertmanager": sum("firing" not in at_alertmanager.get(n, ()) for n in lasting),
        "out of order at Alertmanager": sum(map(_is_reopened, at_alertmanager.values())),
        "left open at Alertmanager": len(
            {*active, *(name for name, states in at_alertmanager.items() if "resolved" not in states)}
        ),
    }


def _meaning(alert):
    return alert["time"], alert["state"], alert["episode"], alert["value"]


def _states(events):
    found = defaultdict(list)
    for node, first_id, state in events:
        found[node, first_id].append(state)
    return found


def _is_reopened(states):
    return "resolved" in states and "firing" in states[states.index("resolved") :]
