"""Two groups of metrics can block: disk space and temperatures."""

import errno
import os
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from benchmarks.harness.waiting import wait_for


def row_with(rows, *names):
    return wait_for(lambda: (row := next(rows)).keys() >= set(names) and row, names)


def under(prefix, row):
    return {name: value for name, value in row.items() if name.startswith(prefix)}


def chip(host, number, name, **files):
    for file, text in {"name": name, **files}.items():
        host.write(f"sys/class/hwmon/hwmon{number}/{file}", f"{text}\n")


@pytest.fixture
def asked(host, monkeypatch):
    """The mount points whose usage was asked for. All are 40% full, and /nfs answers once `revived`."""
    asked = SimpleNamespace(points=[], revived=Event())

    def statvfs(path):
        asked.points.append(str("/" / Path(path).relative_to(host.root)))
        if path.name == "nfs":
            asked.revived.wait()
        return SimpleNamespace(f_blocks=105, f_bfree=65, f_bavail=60)

    monkeypatch.setattr(os, "statvfs", statvfs)
    yield asked
    asked.revived.set()


def test_the_root_and_each_local_disk_are_watched_once(host, asked):
    host.mounts(
        "/dev/sda1 /var/log ext4",
        "/dev/sda1 /srv/bound/again ext4",
        "/dev/sdb1 /etc/hosts ext4",
        "/dev/loop0 /snap/core/1 squashfs",
        "tank /tank zfs",
        "nas:/ /nfs nfs4",
        "/dev/sdc1 /home ext4",
        "tmpfs /home tmpfs",
    )
    expected = {"disk.root.percent": 40, "disk.var_log.percent": 40, "disk.tank.percent": 40}
    assert under("disk.", row_with(host.rows(), *expected)) == expected
    assert set(asked.points) == {"/", "/var/log", "/tank"}


@pytest.mark.parametrize("fstype", ["squashfs", "erofs", "cramfs", "romfs", "iso9660", "fuse.squashfuse"])
def test_an_image_has_no_disk_use_even_as_the_root_or_when_named(host, asked, fstype):
    host.mounts(f"/dev/root / {fstype}", f"/dev/loop0 /image {fstype}", "/dev/sda2 /data ext4")
    rows = host.rows(mounts=("/image",))
    wait_for(lambda: next(rows) and asked.points.count("/image") > 1)
    assert under("disk.", row_with(rows, "disk.data.percent")) == {
        "disk.data.percent": 40,
        "disk.image.hung": 0,
    }
    assert "/" not in asked.points


def test_a_read_only_filesystem_is_left_out_until_it_is_writable_whatever_a_sandbox_says(host, asked):
    def mountinfo(**options):
        points = {"root": host.root, "data": host.root / "data"}
        lines = (f"1 1 8:1 / {points[k]} ro shared:1 - ext4 /dev/x {given}\n" for k, given in options.items())
        host.write("proc/self/mountinfo", "".join(lines))

    host.mounts("/dev/dm-0 / ext4", "/dev/sda2 /data ext4")
    mountinfo(root="ro,seclabel", data="rw,errors=remount-ro")
    row_with(rows := host.rows(), "disk.data.percent")
    assert "/" not in asked.points

    mountinfo(root="rw", data="ro")  # A disk that turns read-only has a fault, and stays in view.
    row_with(rows, "disk.root.percent", "disk.data.percent")


def test_mounts_whose_names_would_clash_stay_apart(host, asked):
    host.mounts("/dev/sda1 /root ext4", "/dev/sda2 /a/b ext4", "/dev/sda3 /a_b ext4")
    rows = host.rows()
    wait_for(lambda: len(under("disk.", next(rows))) == 4)


def test_a_later_mount_with_a_space_in_its_path_is_found(host, asked):
    row_with(rows := host.rows(), "disk.root.percent")
    host.mounts(r"/dev/sda1 /usb\040stick vfat")
    row_with(rows, "disk.usb_stick.percent")
    assert "/usb stick" in asked.points


def test_a_hung_mount_is_asked_once_reported_and_holds_up_nothing(host, asked):
    host.mounts("nas:/ /nfs nfs4")
    rows = host.rows(mounts=("/nfs/",))
    with capture_logs() as logs:
        wait_for(lambda: next(rows)["disk.nfs.hung"] and "/nfs" in asked.points)
        for _ in range(3):
            row = row_with(rows, "disk.root.percent", "memory.percent")
            assert under("disk.nfs.", row) == {"disk.nfs.hung": 1}
    assert asked.points.count("/nfs") == 1
    assert [entry["event"] for entry in logs].count("mount does not answer") == 1

    asked.revived.set()
    wait_for(lambda: under("disk.nfs.", next(rows)) == {"disk.nfs.percent": 40, "disk.nfs.hung": 0})


def test_an_unmounted_share_does_not_report_the_disk_beneath_it(host, asked):
    row = row_with(host.rows(mounts=("/share",)), "disk.root.percent")
    assert under("disk.", row) == {"disk.root.percent": 40}


def test_an_excluded_mount_is_not_touched(host, asked):
    host.mounts("/dev/sda1 /backup ext4")
    row_with(host.rows(exclude=("disk.backup.*",)), "disk.root.percent")
    assert "/backup" not in asked.points


def test_sensors_are_named_by_chip_and_label_and_a_failing_one_is_missing(host):
    chip(host, 3, "coretemp", temp1_input=45500, temp1_label="Core 0", temp2_input=-500, temp3_input="")
    expected = {"temp.coretemp.core_0": 45.5, "temp.coretemp.temp2": -0.5}
    assert under("temp.", row_with(host.rows(), *expected)) == expected


def test_twin_chips_are_told_apart_by_their_devices(host):
    for number, device in enumerate(["1-0049", "1-0048"]):
        chip(host, number, "lm75", temp1_input=number * 1000)
        (host.root / device).mkdir()
        (host.root / f"sys/class/hwmon/hwmon{number}/device").symlink_to(host.root / device)
    expected = {"temp.lm75_1-0049.temp1": 0, "temp.lm75_1-0048.temp1": 1}
    assert under("temp.", row_with(host.rows(), *expected)) == expected


def test_thermal_zones_serve_where_hwmon_has_nothing(host):
    host.write("sys/class/thermal/thermal_zone0/type", "cpu-thermal\n")
    host.write("sys/class/thermal/thermal_zone0/temp", "51000\n")
    assert row_with(host.rows(), "temp.cpu-thermal.zone0")["temp.cpu-thermal.zone0"] == 51


def test_a_drive_is_not_asked_for_its_temperature_unless_included(host):
    chip(host, 0, "nvme")
    chip(host, 1, "k10temp", temp1_input=40000)
    os.mkfifo(drive := host.root / "sys/class/hwmon/hwmon0/temp1_input")  # reading it would hang
    row_with(host.rows(), "temp.k10temp.temp1")

    drive.unlink()
    drive.write_text("30000\n")
    row_with(host.rows(include=("temp.nvme.*",)), "temp.nvme.temp1")


def test_a_slow_sensor_holds_up_nothing(host):
    chip(host, 0, "slow")
    os.mkfifo(sensor := host.root / "sys/class/hwmon/hwmon0/temp1_input")
    rows = host.rows()
    assert [under("temp.", next(rows)) for _ in range(3)] == [{}, {}, {}]
    with sensor.open("w") as answer:
        sensor.unlink()
        sensor.write_text("20000\n")
        answer.write("20000\n")
    assert row_with(rows, "temp.slow.temp1")["temp.slow.temp1"] == 20


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EIO, errno.ENOTCONN])
def test_a_mount_that_answers_with_an_error_is_hung_until_it_is_mended(host, asked, monkeypatch, code):
    def fail(path):
        raise OSError(code, os.strerror(code))

    host.mounts("nas:/ /share nfs4")
    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(os, "statvfs", fail)
        rows = host.rows(mounts=("/share",))
        wait_for(lambda: next(rows) and os.strerror(code) in str(logs))
        wait_for(lambda: next(rows)["disk.share.hung"])
        assert [under("disk.share.", next(rows)) for _ in range(5)] == [{"disk.share.hung": 1}] * 5
    wait_for(lambda: under("disk.share.", next(rows)) == {"disk.share.percent": 40, "disk.share.hung": 0})


def test_a_sensor_is_missing_while_its_chip_reports_a_fault(host):
    chip(host, 0, "lm90", temp1_input=30000, temp2_input=127000, temp2_fault=1)
    rows = host.rows()
    assert under("temp.", row_with(rows, "temp.lm90.temp1")) == {"temp.lm90.temp1": 30}
    chip(host, 0, "lm90", temp2_fault=0)
    row_with(rows, "temp.lm90.temp2")


def test_sensors_that_share_a_label_stay_apart(host):
    labels = {"temp1_label": "CPU", "temp2_label": "Other", "temp3_label": "other"}
    chip(host, 0, "dell", temp1_input=1000, temp2_input=2000, temp3_input=3000, **labels)
    expected = {"temp.dell.cpu": 1, "temp.dell.other_temp2": 2, "temp.dell.other_temp3": 3}
    assert under("temp.", row_with(host.rows(), *expected)) == expected


def test_an_old_driver_has_its_files_under_device(host):
    for file, text in {"name": "w83627", "temp1_input": "41000", "temp1_label": "Board"}.items():
        host.write(f"sys/class/hwmon/hwmon0/device/{file}", text)
    assert row_with(host.rows(), "temp.w83627.board")["temp.w83627.board"] == 41


def test_a_failed_one_wire_conversion_is_missing(host):
    chip(host, 0, "w1_slave_temp", temp1_input=127937, temp2_input=85000, temp3_input=20000)
    row = row_with(host.rows(include=("temp.w1*",)), "temp.w1_slave_temp.temp3")
    assert under("temp.", row) == {"temp.w1_slave_temp.temp3": 20}
