"""The arithmetic of each subject, on a fixture /proc."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from agent.sources.host.cpu import Cpu
from agent.sources.host.disk_io import DiskIo
from agent.sources.host.memory import Memory, Swap
from agent.sources.host.network import Network
from agent.sources.host.processes import Processes

ZERO = "0 0 0 0 0 0 0 0 0 0"


def test_cpu_use_comes_from_two_readings_on_any_threads(proc):
    cpu = Cpu()
    proc.cores(ZERO, ZERO)
    assert cpu.read(0) == {}
    proc.cores("10 5 5 60 10 2 3 5 8 4", "90 0 0 10 0 0 0 0 0 0")
    with ThreadPoolExecutor(1) as pool:
        samples = pool.submit(cpu.read, 1).result()
    assert samples == pytest.approx({"cpu.percent": 60, "cpu.core.0.percent": 30, "cpu.core.1.percent": 90})


def test_cpu_times_are_taken_by_name_and_not_by_position(proc, monkeypatch):
    class Times:
        nice = system = irq = softirq = steal = iowait = user = idle = 0

    cpu = Cpu()
    monkeypatch.setattr(psutil, "cpu_times", lambda percpu: [Times])
    cpu.read(0)
    Times.user, Times.idle = 1, 3
    assert cpu.read(4)["cpu.percent"] == 25


def test_cpu_use_is_missing_when_no_tick_has_passed(proc):
    cpu = Cpu()
    assert [cpu.read(0), cpu.read(1)] == [{}, {}]


def test_a_core_going_offline_costs_one_sample(proc):
    cpu = Cpu()
    proc.cores(ZERO, ZERO)
    cpu.read(0)
    proc.cores("900 0 0 100 0 0 0 0 0 0")
    assert cpu.read(1) == {}
    proc.cores("950 0 0 150 0 0 0 0 0 0")
    assert cpu.read(2)["cpu.percent"] == 50


def test_memory_in_use_is_what_is_not_available(proc):
    assert Memory().read(0) == {"memory.percent": 25, "memory.available_bytes": 750 * 1024}


def test_swap_has_a_series_only_where_there_is_some(proc):
    assert Swap().read(0) == {"swap.percent": 10}
    proc.memory(SwapTotal=0, SwapFree=0)
    assert Swap().read(1) == {}


def test_network_counters_are_divided_by_the_measured_time(proc):
    network = Network()
    proc.interfaces(eth0=(1000, 2000, 0, 0))
    assert network.read(10) == {}
    proc.interfaces(eth0=(1400, 4000, 2, 6))
    expected = {"rx_bytes": 100, "tx_bytes": 500, "errors": 1, "drops": 3}
    assert network.read(14) == {f"net.eth0.{field}": rate for field, rate in expected.items()}


def test_a_counter_that_falls_costs_its_device_one_sample(proc):
    network = Network()
    received = []
    for now, count in enumerate([900, 1000, 5, 25]):
        proc.interfaces(ppp0=(count, now, 0, 0), eth0=(now, 0, 0, 0))
        samples = network.read(now)
        received.append((samples.get("net.ppp0.rx_bytes"), samples.get("net.eth0.rx_bytes")))
    assert received == [(None, None), (100, 1), (None, 1), (20, 1)]


def test_a_device_that_comes_back_starts_anew(proc):
    network = Network()
    for now, interfaces in enumerate([{"usb0": (0, 0, 0, 0)}, {}, {"usb0": (500, 0, 0, 0)}]):
        proc.interfaces(**interfaces)
        assert network.read(now) == {}


def test_disk_traffic_is_in_bytes_a_second(proc):
    disks = DiskIo()
    proc.disks(sda=(0, 0, 0))
    disks.read(0)
    proc.disks(sda=(4, 8, 500))
    assert disks.read(2) == {"io.sda.read_bytes": 1024, "io.sda.write_bytes": 2048, "io.sda.busy_percent": 25}


def test_a_host_may_have_no_disks(proc):
    assert DiskIo().read(0) == {}


def test_processes_of_one_name_are_summed_as_they_come_and_go(proc):
    processes = Processes(proc.root / "proc", ["nginx"])
    for pid in (10, 11, 12):
        proc.process(pid, "nginx", cpu_s=100)
    processes.read(0)
    proc.process(10, "nginx", cpu_s=101, pages=1)
    proc.process(11, "nginx", cpu_s=102, pages=2)
    shutil.rmtree(proc.root / "proc/12")
    proc.process(13, "nginx", cpu_s=50, pages=4)
    assert processes.read(10) == pytest.approx(
        {
            "process.count": 4,
            "process.nginx.count": 3,
            "process.nginx.cpu_percent": 30,
            "process.nginx.rss_bytes": 7 * os.sysconf("SC_PAGE_SIZE"),
        }
    )


def test_a_dead_process_has_a_count_of_zero_and_no_usage(proc):
    proc.process(10, "nginx", state="Z")
    assert Processes(proc.root / "proc", ["nginx"]).read(0) == {"process.count": 2, "process.nginx.count": 0}


def test_a_name_longer_than_the_kernel_keeps_is_found(proc):
    proc.process(10, "systemd-journal")
    assert Processes(proc.root / "proc", ["systemd-journald"]).read(0)["process.systemd-journald.count"] == 1
