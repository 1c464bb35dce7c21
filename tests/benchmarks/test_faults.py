"""Runs the short form of the fault run, and shows that each of its judges can fail."""

import pytest

from benchmarks.faults import harms, judges, run
from benchmarks.harness.processes import find_program

START = {
    "node": "n",
    "id": "a-1",
    "episode": 1,
    "state": "firing",
    "time": 1,
    "value": 9,
    "detector": "limit",
}
END = START | {"id": "b-2", "began_in": "a", "state": "resolved", "time": 2, "value": 0}
WARNING = {"node": "n", "id": "c-1", "detector": "node", "feature": "lost"}
FIRING, RESOLVED = ("n", "a-1", "firing"), ("n", "a-1", "resolved")
SOUND = {name: [START, END] for name in ("raised", "stored", "posted")}
SOUND |= {"gone": set(), "notified": [FIRING, RESOLVED], "active": []}
UNSEEN = [START, END, START | {"id": "b-3", "episode": 3, "time": 3}]
CASES = [
    (None, {}),
    (None, {"stored": [START | {"feature": "start-lost", "value": None}, END]}),
    (None, {"posted": [START, START, END]}),
    (None, {"raised": UNSEEN, "gone": {("n", "b-3")}, "posted": [START, END, WARNING]}),
    ("ids with two meanings", {"raised": [START, END, START | {"value": 8}]}),
    ("lost unannounced", {"raised": UNSEEN, "posted": [START, END, WARNING]}),
    ("lost unannounced", {"raised": UNSEEN, "gone": {("n", "b-3")}}),
    ("stored twice", {"stored": [START, END, START | {"id": "z-1"}]}),
    ("out of order at the webhook", {"posted": [END, START]}),
    ("left open at the webhook", {"raised": [START], "posted": [START]}),
    ("never notified by Alertmanager", {"notified": []}),
    ("out of order at Alertmanager", {"notified": [FIRING, RESOLVED, FIRING]}),
    ("left open at Alertmanager", {"notified": [FIRING]}),
    ("left open at Alertmanager", {"active": [("n", "a-1")]}),
]


@pytest.mark.parametrize(("failure", "changes"), CASES)
def test_each_judge_fails_for_its_own_fault_alone(failure, changes):
    verdict = judges.judge(**SOUND | changes)
    assert [name for name in judges.FAILURES if verdict[name]] == [failure] * bool(failure)


@pytest.mark.slow
@pytest.mark.usefixtures("broker", "postgres")
def test_receivers_get_every_episode_whole_through_each_kind_of_fault(tmp_path):
    if not (find_program("alertmanager") or find_program("prometheus-alertmanager")):
        pytest.skip("Alertmanager is not installed")
    result = run.run(tmp_path, alerts=200, faults=len(harms.ALL), seed=1)
    assert result["raised"] >= 200
    assert {name: result[name] for name in judges.FAILURES} == dict.fromkeys(judges.FAILURES, 0)
