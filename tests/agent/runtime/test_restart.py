"""What the daemon carries across a restart, a reload and a step of the clock."""

import dataclasses
import json
import signal
import socket
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from benchmarks.harness.detector_cases import CASES
from benchmarks.harness.detector_cases import signal as sample
from benchmarks.harness.waiting import wait_for
from edgewatch.agent.block import Block
from edgewatch.agent.clock import DetectorClock
from edgewatch.agent.runtime.scorer import Scorer
from edgewatch.agent.state.checkpoint import Checkpoint, save_pause_s
from edgewatch.agent.state.file import StateFile
from edgewatch.config.binding import Location
from edgewatch.config.config import bind_config
from edgewatch.transports.storage.database import StorageError

LIMIT = '[[detector]]\ntype = "limit"\nabove = 5\nresolve_after = 2\n'
AUTO = '[[detector]]\ntype = "auto"\n'
DAY_S = 86_400


def serial(device):
    return f'[[source]]\nname = "s"\ntype = "serial"\nport = "{device.port}"\nfields = ["x"]\n'


def alerts(agent, count):
    wait_for(lambda: agent.out.count("\n") >= count, f"{count} alerts")
    return [json.loads(line) for line in agent.out.splitlines()]


@pytest.fixture
def start(launch, device):
    def start(detectors):
        agent = launch("run", serial(device) + detectors)
        agent.wait_for_log("port open")
        return agent

    return start


@pytest.fixture
def status(edgewatch):
    return lambda: json.loads(edgewatch("status", "--json").out)


def scorer(*detectors, checkpoint=None, detector_clock=None):
    config = bind_config(
        {"source": [{"type": "host", "name": "s"}], "detector": list(detectors)}, Location("c", Path())
    )
    return Scorer(
        config.agent_config(), checkpoint or Checkpoint(epoch="e"), detector_clock or DetectorClock()
    )


def through_a_file(checkpoint, folder):
    file = StateFile(folder / "state.bin")
    file.save(checkpoint.to_map())
    file.close()
    return Checkpoint.from_map(file.load())


def feed(scorer, times, values):
    names = tuple(f"s.{k}" for k in range(values.shape[1]))
    return [alert for _, alert in scorer.feed("s", Block(names, times, values))[1]]


@pytest.mark.parametrize(
    "case", ["auto", *(case for case in CASES if not case.startswith(("box", "dtw", "gecko", "path")))]
)
def test_scores_continue_exactly_from_the_state_file(case, tmp_path):
    table, (times, values) = {"type": case.partition("-")[0], **CASES.get(case, dict)()}, sample()
    if case == "modes" or table["type"] in ("density", "ellipsoid", "neighbours"):
        table["model"] = dataclasses.replace(table["model"], series=("1",))
    first = scorer(table)
    feed(first, times[:400], values[:400])
    second = scorer(table, checkpoint=through_a_file(first.checkpoint(), tmp_path))
    for each in first, second:
        feed(each, times[400:], values[400:])
    np.testing.assert_equal(dict(second.engine.scores("s")), dict(first.engine.scores("s")))


def test_editing_one_detector_keeps_the_state_of_the_others(tmp_path):
    times, values = sample()
    first = scorer({"type": "auto"}, {"type": "zscore"}, {"type": "zscore", "name": "edited"})
    feed(first, times[:400], values[:400])
    tables = {"type": "zscore", "name": "edited", "window": 90}, {"type": "zscore", "for": 2}
    second = scorer(*tables, {"type": "auto", "alerts_per_day": 1}, checkpoint=first.checkpoint())
    feed(second, times[400:410], values[400:410])
    scores = dict(second.engine.scores("s"))
    assert (np.nanmax(scores["edited:s.0"]), second.engine.warming_up()) == (0, 0)
    assert np.nanmin(scores["zscore:s.0"]) > 0


def test_the_episode_of_a_removed_detector_resolves():
    first = scorer({"type": "limit", "above": 5})
    feed(first, np.zeros(1), np.full((1, 1), 9.0))
    (alert,) = scorer({"type": "zscore"}, checkpoint=first.checkpoint()).report([])
    assert (alert.id, alert.state, alert.episode, alert.detector) == ("e-2", "resolved", 1, "limit")


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_an_open_episode_is_neither_repeated_nor_forgotten(start, device, end):
    agent = start(LIMIT)
    device.send([9])
    (first,) = alerts(agent, 1)
    getattr(agent, end)()
    agent = start(LIMIT)
    device.send([9, 9, 0, 0])
    wait_for(lambda: "resolved" in agent.out)
    news = [(alert["state"], alert["episode"]) for alert in alerts(agent, 1) if alert["id"] != first["id"]]
    assert news == [("resolved", 1)]


def test_there_is_no_second_warm_up(start, device, status):
    agent = start(AUTO)
    device.send(np.random.default_rng(0).normal(size=100).round(3))
    wait_for(lambda: status()["warming_up"] == 1)
    device.send(np.random.default_rng(1).normal(size=300).round(3))
    wait_for(lambda: status()["warming_up"] == 0)
    assert agent.stop() == 0
    agent = start(AUTO)
    device.send([60] * 5)
    assert alerts(agent, 1)[0]["detector"] == "novelty"


def test_a_damaged_state_file_is_kept_aside_and_a_newer_one_is_left_alone(tmp_path):
    path = tmp_path / "state.bin"
    through_a_file(Checkpoint(epoch="e"), tmp_path)
    path.write_bytes(damaged := path.read_bytes()[:-3])
    assert StateFile(path).load() == {}
    assert (tmp_path / "state.bin.corrupt-1").read_bytes() == damaged
    path.write_bytes(newer := b"edgewatch state 99\n?")
    with pytest.raises(StorageError, match="newer"):
        StateFile(path).load()
    assert path.read_bytes() == newer


def test_state_is_saved_hourly_or_within_10_mb_a_day():
    assert [save_pause_s(DAY_S, size) for size in (1e5, 5e6)] == [3600, pytest.approx(DAY_S / 2)]


def test_a_reload_swaps_a_good_config_and_survives_a_bad_one_with_the_port_kept_open(start, device, tmp_path):
    agent = start(LIMIT)
    (tmp_path / "run.toml").write_text("[[detector]]\ntpye = 1")
    agent.popen.send_signal(signal.SIGHUP)
    agent.wait_for_log("the old one runs on")
    device.send([9])
    alerts(agent, 1)
    (tmp_path / "run.toml").write_text(
        serial(device) + LIMIT + '[[detector]]\ntype = "limit"\nname = "low"\nbelow = 0'
    )
    agent.popen.send_signal(signal.SIGHUP)
    agent.wait_for_log("reloaded")
    device.send([9, -1, 1])
    seen = [(alert["detector"], alert["state"], alert["episode"]) for alert in alerts(agent, 3)]
    assert seen == [("limit", "firing", 1), ("low", "firing", 2), ("limit", "resolved", 1)]
    assert agent.err.count("port open") == 1


def test_a_silence_holds_alerts_back_across_a_restart_and_tells_what_outlasts_it(
    start, device, edgewatch, status
):
    agent = start(LIMIT)
    assert edgewatch("silence", "1h", "--series", "s.*").code == 0
    assert agent.stop() == 0
    agent = start(LIMIT)
    device.send([7, 0, 0, 9])
    wait_for(lambda: status()["held_back"] == 1)
    assert "silence: s.*" in edgewatch("status").out
    assert agent.out == ""
    edgewatch("silence", "--clear")
    wait_for(lambda: device.send([9]) or agent.out)
    assert [alert["value"] for alert in alerts(agent, 1)] == [9]
    assert "s.x reads 9" in edgewatch("status").out


def test_a_maintenance_window_holds_alerts_back_on_its_days_only(edgewatch):
    rows = ["05 01:00,0", "05 23:40,9", "05 23:41,0", "05 23:42,0", "05 23:50,8", "06 00:29,8", "06 00:31,8"]
    rows += ["06 01:00,0", "06 01:01,0", "06 23:40,7"]
    zone = datetime(2025, 1, 5).astimezone().isoformat()[-6:]  # A Sunday.
    Path("r.csv").write_text(
        "time,x\n" + "".join(f"2025-01-{row.replace(',', f':00{zone},')}\n" for row in rows)
    )
    Path("c.toml").write_text(LIMIT + '[[maintenance]]\nstart = "23:30"\nlength = "1h"\ndays = "sun"')
    seen = map(json.loads, edgewatch("replay", "r.csv", "-c", "c.toml", "--json").out.splitlines())
    assert [(alert["row"], alert["state"]) for alert in seen] == [
        (6, "firing"),
        (8, "resolved"),
        (9, "firing"),
    ]


def test_systemd_is_told_of_readiness_progress_a_reload_and_the_stop(launch, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{tmp_path}"[:100])
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{tmp_path}"[:100])
        monkeypatch.setenv("WATCHDOG_USEC", "1000000")

        def next_news():
            while (message := manager.recv(100)) == b"WATCHDOG=1":
                pass
            return message.partition(b"\n")[0]

        agent = launch("run", "")
        assert [manager.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        agent.popen.send_signal(signal.SIGHUP)
        assert (next_news(), next_news()) == (b"RELOADING=1", b"READY=1")
        assert (agent.stop(), next_news()) == (0, b"STOPPING=1")


class Clocks:
    def __init__(self, start):
        self.steady = self.wall = start

    def detector_clock(self, saved=None):
        return DetectorClock(saved, lambda: self.wall, lambda: self.steady)


@pytest.mark.parametrize("step_s", [1.7e9, 5 * 3600, -5 * 3600])
def test_a_step_of_the_clock_moves_the_times_of_alerts_and_nothing_else(step_s):
    times = 60.0 * np.arange(8 * 1440)
    values = (20 * (times % DAY_S < DAY_S / 2) + np.random.default_rng(0).normal(size=len(times)))[:, None]
    values[-5:] += 100
    clocks, half = Clocks(0.0), 5 * 1440
    running = scorer({"type": "auto"}, detector_clock=clocks.detector_clock())
    feed(running, times[:half], values[:half])
    clocks.wall += step_s
    assert [alert.time for alert in feed(running, times[half:], values[half:])] == [times[-5] + step_s]


def test_a_box_that_boots_in_1970_resumes_its_detector_clock_and_then_learns_how_long_it_was_off():
    clocks = Clocks(20.0)
    detector_clock = clocks.detector_clock(saved=(0.0, 1.7e9))
    assert clocks.steady + detector_clock.shift == 1.7e9
    clocks.wall = 1.7e9 + 7200
    detector_clock.check()
    assert clocks.steady + detector_clock.shift == clocks.steady + detector_clock.stepped == 1.7e9 + 7200
