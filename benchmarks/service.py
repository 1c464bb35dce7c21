"""Tests `edgewatch install-service` under a real systemd, in a container that has no network.

It needs root on Debian 12 or later, with mmdebstrap and systemd-container. It tests the last commit, and
takes several minutes. A folder given as the argument keeps the root and the wheels for the next run.
This file is also what runs in the container, so it uses only the standard library.
"""

import csv
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
VENV = Path("/opt/edge watch 100%i")
EDGEWATCH = VENV / "bin/edgewatch"
CONFIG = Path("/etc/edgewatch/config.toml")
UNITS = Path("/etc/systemd/system")
PASSWORD = "for the test only"
SERVICES = ("edgewatch", "edgewatch-collector")
DRIVER = """[Unit]
SuccessAction=poweroff
FailureAction=poweroff
[Service]
WorkingDirectory=/srv
ExecStart=/usr/bin/python3 -u -m benchmarks.{trial} --inside
StandardOutput=file:/srv/report
"""
HOST = '[[source]]\ntype = "host"\nslow_interval = "1s"\nmounts = ["/home"]\nprocesses = ["mosquitto"]\n'
SERIAL = """[[source]]\ntype = "serial"\nport = "/dev/ttyUSB0"\nfields = ["level"]
[[detector]]\ntype = "limit"\nseries = "serial.level"\nabove = 10\n"""
MQTT = '[mqtt]\nurl = "mqtt://127.0.0.1:1883"\nusername = "box"\npassword_file = "{}.password"\n'


def run(*command, check=True, **options):
    """Run a command, and return what it printed."""
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert not (check and result.returncode), f"{command}: {result.stdout}{result.stderr}"
    return result.stdout.strip() if check else result.stdout + result.stderr


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.3)
    return result


def show(name, unit="edgewatch"):
    return run("systemctl", "show", "--value", "-p", name, unit)


def log(unit="edgewatch"):
    return run("journalctl", "-o", "cat", f"_SYSTEMD_INVOCATION_ID={show('InvocationID', unit)}")


def status():
    return json.loads(run(EDGEWATCH, "status", "--json"))


def reload(text, expected):
    before, pid = log().count(expected), show("MainPID")
    CONFIG.write_text(text)
    run("systemctl", "reload", "edgewatch")
    wait_for(lambda: log().count(expected) > before and show("ActiveState") == "active")
    assert show("MainPID") == pid


def installs_and_is_ready():
    run(EDGEWATCH, "install-service", "--dry-run", user="nobody")
    assert not CONFIG.parent.exists()
    run(EDGEWATCH, "install-service", umask=0o077)
    assert (show("ActiveState"), show("UnitFileState")) == ("active", "enabled")
    assert Path("/proc", show("MainPID")).stat().st_uid != 0
    assert status()["sources"]
    wait_for(lambda: "compiled" in log())


def opens_a_serial_port_after_a_reload():
    device, port = os.openpty()
    shutil.chown(os.ttyname(port), "root", "dialout")
    os.fchmod(port, 0o660)
    Path("/dev/ttyUSB0").symlink_to(os.ttyname(port))
    reload(HOST + SERIAL, "reloaded")
    wait_for(lambda: os.write(device, b"50\n") and status()["open_episodes"])


def runs_on_after_a_bad_reload():
    reload("[nonsense", "refused")
    CONFIG.write_text(HOST + SERIAL)


def keeps_config_and_state_when_installed_again():
    run(EDGEWATCH, "silence", "--for", "1h", "--series", "host.*")
    episode, pid = status()["open_episodes"][0]["id"], show("MainPID")
    run(EDGEWATCH, "install-service")
    assert show("MainPID") != pid
    assert CONFIG.read_text() == HOST + SERIAL
    assert episode in [alert["id"] for alert in status()["open_episodes"]]
    assert status()["silences"]


def collector_gets_an_alert_with_passwords_from_credentials():
    run("mosquitto_passwd", "-c", "-b", "/etc/mosquitto/passwords", "box", PASSWORD)
    shutil.chown("/etc/mosquitto/passwords", "mosquitto")
    Path("/etc/mosquitto/conf.d/test.conf").write_text(
        "listener 1883\npassword_file /etc/mosquitto/passwords\n"
    )
    run("systemctl", "restart", "mosquitto")
    Path("/etc/credstore").mkdir(0o700, exist_ok=True)
    for name in ("edgewatch", "edgewatch-collector"):
        Path(f"/etc/credstore/{name}.password").write_text(PASSWORD + "\n")
    run(EDGEWATCH, "install-service", "--collector", timeout=30)
    CONFIG.with_name("collector.toml").write_text(MQTT.format("edgewatch-collector"))
    run("systemctl", "restart", "edgewatch-collector")
    fetch = "import sys, urllib.request as r; print(r.urlopen('http://127.0.0.1:8470' + sys.argv[1]).read())"
    wait_for(lambda: "true" in run(sys.executable, "-c", fetch, "/healthz", check=False))
    limit = '[[detector]]\ntype = "limit"\nseries = "other.memory.percent"\nabove = 0\n'
    CONFIG.write_text(MQTT.format("edgewatch") + HOST + 'name = "other"\n' + limit)
    run("systemctl", "restart", "edgewatch")
    wait_for(lambda: "other.memory.percent" in run(sys.executable, "-c", fetch, "/api/alerts"))
    pid = show("MainPID", "edgewatch-collector")
    run("systemctl", "reload", "edgewatch-collector")
    wait_for(lambda: "reloaded" in log("edgewatch-collector"))
    assert show("MainPID", "edgewatch-collector") == pid


def watchdog_spares_the_healthy_and_restarts_the_hung():
    pids = {unit: show("MainPID", unit) for unit in SERVICES if show("ActiveState", unit) == "active"}
    time.sleep(70)  # This is longer than WatchdogSec.
    assert pids == {unit: show("MainPID", unit) for unit in pids}
    run("systemctl", "kill", "--signal=STOP", *pids)
    wait_for(lambda: all(show("NRestarts", u) == "1" and show("ActiveState", u) == "active" for u in pids))
    return list(pids)


def exposure_is_low():
    reports = [run("systemd-analyze", "security", "--threshold=25", unit) for unit in SERVICES]
    return {unit: text.rpartition(": ")[2].split()[0] for unit, text in zip(SERVICES, reports, strict=True)}


def metrics_equal_those_outside():
    """Run `edgewatch read` in a copy of the unit, and as root at the same time."""
    run("mount", "-t", "tmpfs", "-o", "size=64M", "home", "/home")
    Path("/home/quarter").write_bytes(bytes(16 * 2**20))
    Path("/srv/host.toml").write_text(HOST)
    read = "read -c /srv/host.toml --for 4s"
    unit = (UNITS / "edgewatch.service").read_text().replace(f"run -c {CONFIG}", read)
    unit = unit.replace("Directory=edgewatch", "Directory=probe")
    unit += "[Service]\nType=exec\nRestart=no\nStandardOutput=file:/srv/inside.csv\nStandardError=journal\n"
    (UNITS / "probe.service").write_text(unit)
    run("systemctl", "start", "probe")
    texts = [run(EDGEWATCH, *read.split())]
    wait_for(lambda: show("ActiveState", "probe") == "inactive")
    texts.append(Path("/srv/inside.csv").read_text())
    outside, inside = (list(csv.DictReader(text.splitlines()))[1] for text in texts)
    assert inside.keys() == outside.keys()
    assert float(inside["host.disk.home.percent"]) == 25
    slack = {"memory.percent": 1, "disk.root.percent": 0.11, "process.count": 1}
    slack |= {"disk.home.percent": 0, "process.mosquitto.count": 0, "process.mosquitto.rss_bytes": 0}
    pairs = {name: (float(inside[f"host.{name}"]), float(outside[f"host.{name}"])) for name in slack}
    assert all(abs(a - b) <= slack[name] for name, (a, b) in pairs.items()), pairs
    return pairs


def jit_works_and_is_cached():
    for extension in VENV.rglob("kernels/_compiled*.so"):
        extension.unlink()
    CONFIG.write_text(HOST)
    seconds = []
    for _ in range(2):
        start = time.monotonic()
        run(EDGEWATCH, "install-service")
        seconds.append(round(time.monotonic() - start))
        wait_for(lambda: "jit" in log())
        assert "plain Python" not in log()
    assert list(Path("/var/cache/edgewatch/").rglob("*.nbc"))
    return f"ready in {seconds[0]} s, then in {seconds[1]} s"


def refuses_a_private_install():
    VENV.chmod(0o700)
    assert f"{VENV} is closed" in run(EDGEWATCH, "install-service", check=False)
    VENV.chmod(0o755)


def reports_a_start_that_fails():
    CONFIG.write_text("[nonsense")
    assert "journalctl -u edgewatch" in run(EDGEWATCH, "install-service", check=False)


def uninstalls_and_keeps_config_and_state():
    for flags in ([], ["--collector"], []):
        run(EDGEWATCH, "install-service", "--uninstall", *flags)
    assert not list(UNITS.rglob("edgewatch*"))
    assert show("MainPID") == show("MainPID", "edgewatch-collector") == "0"
    for path in (CONFIG, "/var/lib/edgewatch/state.bin", "/var/lib/edgewatch-collector/collector.db"):
        assert Path(path).exists(), path


CHECKS = (
    installs_and_is_ready,
    opens_a_serial_port_after_a_reload,
    runs_on_after_a_bad_reload,
    keeps_config_and_state_when_installed_again,
    collector_gets_an_alert_with_passwords_from_credentials,
    watchdog_spares_the_healthy_and_restarts_the_hung,
    exposure_is_low,
    metrics_equal_those_outside,
    jit_works_and_is_cached,
    refuses_a_private_install,
    reports_a_start_that_fails,
    uninstalls_and_keeps_config_and_state,
)


def report_on(checks):
    """Run the checks in order, in the container."""
    print(run("systemctl", "--version").splitlines()[0])
    for check in checks:
        try:
            print("ok", check.__name__, check() or "")
        except Exception:
            print("FAILED", check.__name__, traceback.format_exc())
            print(run("journalctl", "-o", "cat", "-n", "20", "-u", "edgewatch*"))


def build_wheels(wheels, commit):
    with tempfile.TemporaryDirectory() as clone:
        run("git", "clone", CHECKOUT, clone)
        run("git", "-C", clone, "checkout", commit)
        run(sys.executable, "-m", "pip", "wheel", "-w", wheels, "-f", wheels, f"{clone}[collector]")


def install_wheels(venv):
    run(sys.executable, "-m", "venv", venv)
    run(venv / "bin/pip", "install", "--no-index", "--find-links=/srv/wheels", "edgewatch[collector]")


def boot(folder, trial, checks, supplies):
    """Run a trial's module in a fresh container, with the `supplies` in its /srv, and return an exit code."""
    base, root = folder / "base", folder / "root"
    if not base.exists():
        release = platform.freedesktop_os_release()["VERSION_CODENAME"]
        lists = [*Path("/etc/apt").glob("sources.list"), *Path("/etc/apt/sources.list.d").glob("*")]
        sources = [path for path in lists if release in path.read_text().split()]
        packages = "--include=systemd,systemd-sysv,dbus,python3-venv,mosquitto,ca-certificates,tzdata,libpq5"
        run("mmdebstrap", "--variant=minbase", packages, release, base, *sources)
    shutil.rmtree(root, ignore_errors=True)
    run("cp", "-a", base, root)
    for name, source in (supplies | {"benchmarks": CHECKOUT / "benchmarks"}).items():
        shutil.copytree(source, root / "srv" / name)
    (root / "etc/systemd/system/driver.service").write_text(DRIVER.format(trial=trial))
    options = ["--boot", "--register=no", "--keep-unit", "--private-network", "--console=pipe"]
    run("systemd-nspawn", *options, "-D", root, "systemd.wants=driver.service", stdin=subprocess.DEVNULL)
    print(report := (root / "srv/report").read_text(), end="")
    return 0 if all(f"ok {check.__name__}" in report for check in checks) else 1


def main(inside, outside):
    if sys.argv[1:] == ["--inside"]:
        inside()
        return
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(outside(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()))


def inside():
    install_wheels(VENV)
    report_on(CHECKS)


def outside(folder):
    build_wheels(folder / "wheels", "HEAD")
    return boot(folder, "service", CHECKS, {"wheels": folder / "wheels"})


if __name__ == "__main__":
    main(inside, outside)
