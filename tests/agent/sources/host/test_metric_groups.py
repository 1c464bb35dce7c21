"""The arithmetic of each group of metrics is checked on a fixture /host."""

import math
import os
import shutil
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from edgewatch.agent.sources.common.naming import safe_name
from edgewatch.agent.sources.host.cpu import Cpu
from edgewatch.agent.sources.host.disk_io import DiskIo
from edgewatch.agent.sources.host.memory import Memory, Swap
from edgewatch.agent.sources.host.network import Network
from edgewatch.agent.sources.host.processes import Processes
from edgewatch.agent.sources.host.procfs import Procfs
from edgewatch.agent.sources.host.selection import Selection

ZERO = "0 0 0 0 0 0 0 0 0 0"
USUAL = Selection((), ())


def known(samples):
    return {name: value for name, value in samples.items() if not math.isnan(value)}


def test_cpu_use_comes_from_two_readings(host):
    cpu = Cpu(host.procfs)
    host.cores(ZERO, ZERO)
    assert known(cpu.read(0)) == {}
    host.cores("10 5 5 60 10 2 3 5 8 4", "90 0 0 10 0 0 0 0 0 0")
    samples = cpu.read(1)
    assert samples == pytest.approx({"cpu.percent": 60, "cpu.core.0.percent": 30, "cpu.core.1.percent": 90})


def test_cpu_use_is_missing_when_no_tick_has_passed(host):
    cpu = Cpu(host.procfs)
    assert [known(cpu.read(0)), known(cpu.read(1))] == [{}, {}]


def test_cores_keep_their_numbers_when_an_earlier_one_is_offline(host):
    cpu = Cpu(host.procfs)
    for now, ticks in enumerate([ZERO, "25 0 0 75 0 0 0 0 0 0"]):
        host.write("proc/stat", f"cpu  {ticks}\ncpu0 {ticks}\ncpu3 {ticks}\n")
        samples = cpu.read(now)
    assert samples == {"cpu.percent": 25, "cpu.core.0.percent": 25, "cpu.core.3.percent": 25}


def test_a_core_going_offline_costs_one_sample(host):
    cpu = Cpu(host.procfs)
    host.cores(ZERO, ZERO)
    cpu.read(0)
    host.cores("900 0 0 100 0 0 0 0 0 0")
    assert known(cpu.read(1)) == {}
    host.cores("950 0 0 150 0 0 0 0 0 0")
    assert cpu.read(2)["cpu.percent"] == 50


def test_memory_in_use_is_what_is_not_available(host):
    assert Memory(host.procfs).read(0) == {"memory.percent": 25, "memory.available_bytes": 750 * 1024}


@pytest.mark.parametrize("available", [0, 5000])
def test_free_memory_stands_in_where_the_kernel_gives_nonsense_for_available(host, available):
    host.memory(MemAvailable=available)
    assert Memory(host.procfs).read(0) == {"memory.percent": 90, "memory.available_bytes": 100 * 1024}
    assert psutil.PROCFS_PATH == "/proc"


def test_swap_has_a_series_only_where_there_is_some(host):
    assert Swap(host.procfs).read(0) == {"swap.percent": 10}
    host.memory(SwapTotal=0, SwapFree=0)
    assert Swap(host.procfs).read(1) == {}


def test_network_counters_are_divided_by_the_measured_time(host):
    network = Network(host.procfs, USUAL)
    host.interfaces(eth0=(1000, 2000, 0, 0))
    assert known(network.read(10)) == {}
    host.interfaces(eth0=(1400, 4000, 2, 6))
    expected = {"rx_bytes": 100, "tx_bytes": 500, "errors": 1, "drops": 3}
    assert network.read(14) == {f"net.eth0.{field}": rate for field, rate in expected.items()}


def test_a_counter_that_falls_costs_its_device_one_sample(host):
    network = Network(host.procfs, USUAL)
    received = []
    for now, count in enumerate([900, 1000, 5, 25]):
        host.interfaces(ppp0=(count, now, 0, 0), eth0=(now, 0, 0, 0))
        samples = known(network.read(now))
        received.append((samples.get("net.ppp0.rx_bytes"), samples.get("net.eth0.rx_bytes")))
    assert received == [(None, None), (100, 1), (None, 1), (20, 1)]


def test_a_device_that_comes_back_starts_anew(host):
    network = Network(host.procfs, USUAL)
    for now, interfaces in enumerate([{"usb0": (0, 0, 0, 0)}, {}, {"usb0": (500, 0, 0, 0)}]):
        host.interfaces(**interfaces)
        assert known(network.read(now)) == {}


def test_disk_traffic_is_in_bytes_a_second(host):
    disks = DiskIo(host.procfs, USUAL)
    host.disks(sda=(0, 0, 0))
    disks.read(0)
    host.disks(sda=(4, 8, 500))
    assert disks.read(2) == {"io.sda.read_bytes": 1024, "io.sda.write_bytes": 2048, "io.sda.busy_percent": 25}


def test_a_disk_is_never_busier_than_all_the_time(host):
    disks = DiskIo(host.procfs, USUAL)
    host.disks(sda=(0, 0, 0))
    assert known(disks.read(0)) == {}
    host.disks(sda=(0, 0, 1010))
    assert disks.read(1)["io.sda.busy_percent"] == 100


def test_sysfs_serves_where_there_is_no_diskstats(host):
    (host.root / "proc/diskstats").unlink()
    disks = {name.split(".")[1] for name in DiskIo(host.procfs, Selection(["*"], ())).read(0)}
    assert disks >= {safe_name(folder.name) for folder in Path("/sys/block").iterdir()}


def test_a_table_longer_than_one_read_is_read_whole(host):
    host.interfaces(**{f"eth{n}": (0, 0, 0, 0) for n in range(1000)})
    assert len(Network(host.procfs, USUAL).read(0)) == 4000


def test_a_host_may_have_no_disks(host):
    assert DiskIo(host.procfs, USUAL).read(0) == {}


def test_processes_of_one_name_are_summed_as_they_come_and_go(host):
    processes = Processes(host.procfs, ["nginx"])
    for pid in (10, 11, 12):
        host.process(pid, "nginx", cpu_s=100)
    processes.read(0)
    host.process(10, "nginx", cpu_s=101, pages=1)
    host.process(11, "nginx", cpu_s=102, pages=2)
    shutil.rmtree(host.root / "proc/12")
    host.process(13, "nginx", cpu_s=50, pages=4)
    assert processes.read(10) == pytest.approx(
        {
            "process.count": 4,
            "process.nginx.count": 3,
            "process.nginx.cpu_percent": 30,
            "process.nginx.rss_bytes": 7 * os.sysconf("SC_PAGE_SIZE"),
        }
    )


def test_a_dead_process_has_a_count_of_zero_and_no_usage(host):
    host.process(10, "nginx", state="Z")
    assert Processes(host.procfs, ["nginx"]).read(0) == {"process.count": 2, "process.nginx.count": 0}


def test_a_name_longer_than_the_kernel_keeps_is_found(host):
    host.process(10, "systemd-journal")
    assert Processes(host.procfs, ["systemd-journald"]).read(0)["process.systemd-journald.count"] == 1


def test_a_device_whose_line_has_not_changed_has_rates_of_zero(host):
    disks = DiskIo(host.procfs, USUAL)
    rates = []
    for now, sectors in enumerate([0, 2, 2, 6]):
        host.disks(sda=(sectors, 0, 0))
        rates.append(disks.read(now)["io.sda.read_bytes"])
    assert rates[1:] == [1024, 0, 2048]


def test_a_table_that_the_kernel_gives_a_page_at_a_time_is_read_whole():
    with closing(Procfs(Path("/proc"))) as procfs:
        for _ in range(2):
            text = procfs.reread("self/maps")
            assert len(text) > 8192
            assert b"[stack]" in text
