"""The host source as a whole."""

from datetime import timedelta
from pathlib import Path
from threading import Event

import psutil
import pytest
from structlog.testing import capture_logs

from benchmarks.harness.waiting import wait_for
from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.host import HostSource, Settings
from edgewatch.agent.sources.host.source import next_deadline

IDLE = (0, 0, 0, 0)


def devices(kind, row):
    return {name.split(".")[1] for name in row if name.startswith(f"{kind}.")}


def test_the_real_host_gives_sane_values_until_stopped():
    stop, tick, me = Event(), timedelta(milliseconds=50), Path("/proc/self/comm").read_text().strip()
    blocks = HostSource(Settings(interval=tick, slow_interval=tick, processes=(me,))).blocks(stop)

    def sane():
        block = next(blocks)
        row = dict(zip(block.names, block.values[0], strict=True))
        percentages = ["cpu.percent", "cpu.core.0.percent", "memory.percent", "disk.root.percent"]
        return (
            all(0 <= row.get(name, -1) <= 100 for name in percentages)
            and row["load.1m"] >= 0
            and row[f"process.{me.replace('.', '_')}.rss_bytes"] > 1e6
        )

    wait_for(sane)
    stop.set()
    assert list(blocks) == []


def test_the_first_row_waits_for_no_interval_and_names_the_rates_that_it_cannot_know(host):
    host.interfaces(eth0=IDLE)
    settings = {"interval": timedelta(days=1), "processes": ("init",)}
    rates = {"cpu.percent", "cpu.core.0.percent", "net.eth0.rx_bytes", "process.init.cpu_percent"}
    row = next(host.rows(**settings))
    assert row["memory.percent"] == 25
    assert not rates & row.keys()
    assert rates <= set(next(host.blocks(**settings)).names)


def test_a_device_that_appears_between_slow_turns_is_taken_up_at_once(host):
    next(blocks := host.blocks(slow_interval=timedelta(hours=1)))
    host.interfaces(usb0=IDLE)
    assert "net.usb0.rx_bytes" in next(blocks).names


def test_virtual_devices_and_partitions_are_left_out(host):
    host.interfaces(**dict.fromkeys(["lo", "veth1a", "docker0", "br-12ab", "br0", "eth0.5"], IDLE))
    disks = ["loop0", "ram0", "sda", "sda1", "mmcblk0", "mmcblk0p1", "nvme0n1", "nvme0n1p2"]
    host.disks(**dict.fromkeys(disks, (0, 0, 0)))
    row = next(host.blocks()).names
    assert devices("net", row) == {"br0", "eth0_5"}
    assert devices("io", row) == {"sda", "mmcblk0", "nvme0n1"}


def test_exclude_overrules_include_which_overrules_the_defaults(host):
    host.interfaces(lo=IDLE, docker0=IDLE, eth0=IDLE, wlan0=IDLE)
    row = next(host.blocks(include=("net.*",), exclude=("net.docker*", "net.wlan0.*"))).names
    assert devices("net", row) == {"lo", "eth0"}


def test_series_past_the_cap_are_left_out_with_one_warning(host):
    host.interfaces(**{f"eth{n}": IDLE for n in range(50)})
    blocks = host.blocks(max_series=20)
    with capture_logs() as logs:
        names = [next(blocks).names for _ in range(3)][-1]
    assert len(names) == 20
    assert "memory.percent" in names
    assert sum("max_series" in entry["event"] for entry in logs) == 1


def test_a_device_that_has_gone_is_missing_and_then_forgotten(host):
    host.interfaces(usb0=IDLE)
    rows, blocks = host.rows(), host.blocks()
    next(rows)
    assert "net.usb0.rx_bytes" in next(rows).keys() & next(blocks).names
    host.interfaces()
    assert "net.usb0.rx_bytes" not in next(rows)
    wait_for(lambda: "net.usb0.rx_bytes" not in next(blocks).names)


def test_slow_groups_are_missing_between_their_turns(host):
    rows = host.rows(slow_interval=timedelta(milliseconds=6))
    assert ["swap.percent" in next(rows) for _ in range(4)] == [True, False, False, True]


def test_unchanged_names_are_the_same_object(host):
    blocks = host.blocks(slow_interval=timedelta(hours=1))
    assert next(blocks).names is next(blocks).names


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_text("nonsense\n")])
def test_a_failed_read_is_missing_logged_once_and_spares_the_rest(host, damage):
    rows = host.rows()
    assert next(rows)["memory.percent"] == 25
    damage(host.root / "proc/meminfo")
    with capture_logs() as logs:
        for row in (next(rows), next(rows)):
            assert "memory.percent" not in row
            assert row["process.count"] == 1
    assert [entry["event"] for entry in logs].count("cannot read Memory") == 1
    host.memory()
    assert next(rows)["memory.percent"] == 25


def test_procfs_can_be_set_apart_from_the_root_and_affects_no_one_else(host):
    (host.root / "proc").rename(procfs := host.root / "elsewhere")
    row = next(host.rows(procfs=procfs, processes=("init",)))
    assert (row["memory.percent"], row["process.init.count"]) == (25, 1)
    assert psutil.PROCFS_PATH == "/proc"


def test_a_wrong_root_is_an_error_that_names_the_setting(host):
    with pytest.raises(SourceError, match='"host_root"'):
        next(host.blocks(host_root=host.root / "typo"))


@pytest.mark.parametrize(("now", "deadline"), [(100.2, 101), (100.9, 101.9), (160, 161)])
def test_the_schedule_neither_drifts_nor_catches_up_in_a_burst(now, deadline):
    assert next_deadline(100, interval_s=1, now=now) == pytest.approx(deadline)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("interval", timedelta(0)),
        ("slow_interval", timedelta(0)),
        ("processes", ("",)),
        ("mounts", ("nfs",)),
        ("max_series", 0),
    ],
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(ValueError, match=f'^"{key}" must'):
        Settings(**{key: value})


def test_the_files_that_are_kept_open_are_closed_with_the_source(host):
    def held():
        return {Path(file.path).name for file in psutil.Process().open_files() if str(host.root) in file.path}

    blocks = host.blocks()
    next(blocks)
    assert held() == {"meminfo", "stat", "diskstats", "dev"}
    blocks.close()
    assert held() == set()
