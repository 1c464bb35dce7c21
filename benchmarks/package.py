"""Tests the Debian packages in dist/ under a real systemd, in a container that has no network.

It needs what `benchmarks.service` needs, and like that it also runs in the container.
"""

import json
import shutil
import subprocess
import tempfile
import urllib.request
from pathlib import Path

from benchmarks import service
from benchmarks.service import CONFIG, SERVICES, UNITS, log, run, show, wait_for

RELEASED = "dd0dee7"
"""The node that moves to the packages is installed from this commit."""
VENV = Path("/opt/edgewatch")
STATE = (Path("/var/lib/edgewatch/state.bin"), Path("/var/lib/edgewatch-collector/collector.db"))
WATCH = """[mqtt]\nurl = "mqtt://127.0.0.1:1883"
[[source]]\ntype = "host"\nslow_interval = "1s"\nprocesses = ["sleep"]
[[detector]]\ntype = "auto"
[[detector]]\ntype = "limit"\nseries = "host.process.sleep.count"\nabove = 0.5\nresolve_after = 1\n"""


def apt(*words):
    return run("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-y", *words, stdin=subprocess.DEVNULL)


def install(folder="debs"):
    architecture = run("dpkg", "--print-architecture")
    return apt("install", *Path("/srv", folder).glob(f"*_{architecture}.deb"))


def status(program="edgewatch"):
    return json.loads(run(program, "status", "--json"))


def stored():
    """Return the collector's alerts of the limit, oldest first."""
    with urllib.request.urlopen("http://127.0.0.1:8470/api/alerts") as response:
        alerts = [alert for alert in json.load(response)["alerts"] if alert["detector"] == "limit"]
    return sorted(alerts, key=lambda alert: alert["time"])


def open_an_episode():
    """Start a process that the config allows none of, and return the alert once the collector has it."""
    before = len(stored())
    run("systemd-run", "--unit=fault", "sleep", "infinity")
    [alert] = wait_for(lambda: stored()[before:])
    assert alert["state"] == "firing"
    return alert


def assert_it_goes_on_and_resolves(firing, *, keeps_epoch=True):
    assert firing["id"] in [alert["id"] for alert in status()["open_episodes"]]
    assert stored()[-1]["id"] == firing["id"]
    run("systemctl", "stop", "fault")
    wait_for(lambda: stored()[-1]["state"] == "resolved")
    first, last = stored()[-2:]
    assert (first["id"], last["episode"]) == (firing["id"], firing["episode"])
    began_in, ended_in = (alert["id"].partition("-")[0] for alert in (firing, last))
    assert (ended_in == began_in, last.get("began_in")) == (keeps_epoch, None if keeps_epoch else began_in)


def assert_the_packages_run():
    for unit in SERVICES:
        assert (show("ActiveState", unit), show("UnitFileState", unit)) == ("active", "enabled")
        assert Path("/proc", show("MainPID", unit), "cmdline").read_text().startswith("/usr/lib/edgewatch/")
    wait_for(lambda: "compiled" in log())


def installing_starts_both_with_no_compiler_and_no_numba():
    assert not shutil.which("cc")
    install()
    assert_the_packages_run()
    python = "/usr/lib/edgewatch/bin/python"
    assert "No module named 'numba'" in run(python, "-c", "import numba", check=False)
    run(python, "-c", "import amqtt.broker, apprise, psycopg, pymodbus.client")
    assert not run("dpkg", "--verify", *SERVICES)
    sizes = run("du", "-sm", "/usr/lib/edgewatch").split()[0]
    return f"{sizes} MiB on disk; {service.exposure_is_low()}"


def an_upgrade_keeps_the_config_and_an_open_episode():
    CONFIG.write_text(WATCH)
    run("systemctl", "restart", "edgewatch")
    firing, pids = open_an_episode(), {show("MainPID", unit) for unit in SERVICES}
    install("later")
    assert_the_packages_run()
    assert not pids & {show("MainPID", unit) for unit in SERVICES}
    assert CONFIG.read_text() == WATCH
    assert_it_goes_on_and_resolves(firing)


def install_service_leaves_the_unit_to_the_package():
    run("edgewatch", "install-service")
    assert not (UNITS / "edgewatch.service").exists()
    assert "apt remove" in run("edgewatch", "install-service", "--uninstall", check=False)
    assert_the_packages_run()


def a_disabled_service_stays_so_and_a_bad_config_does_not_stop_apt():
    run("systemctl", "disable", "--now", "edgewatch-collector")
    CONFIG.write_text("[nonsense")
    run("dpkg-reconfigure", *SERVICES)
    assert show("ActiveState", "edgewatch-collector") == "inactive"
    assert show("UnitFileState", "edgewatch-collector") == "disabled"
    CONFIG.write_text(WATCH)


def removing_stops_them_and_leaves_config_and_state():
    apt("remove", *SERVICES)
    assert [show("MainPID", unit) for unit in SERVICES] == ["0", "0"]
    assert not Path("/usr/lib/edgewatch").exists()
    assert CONFIG.read_text() == WATCH
    assert all(path.exists() for path in STATE)


def purging_leaves_nothing():
    apt("purge", *SERVICES)
    assert not run("find", "/etc", "/usr", "/var/lib", "/var/cache", "-name", "edgewatch*")


def a_released_node_moves_to_the_packages_with_its_state():
    service.install_wheels(VENV)
    released = VENV / "bin/edgewatch"
    run(released, "install-service", "--collector")
    run(released, "install-service")
    CONFIG.write_text(WATCH)
    run("systemctl", "restart", "edgewatch")
    firing = open_an_episode()
    run(released, "silence", "--for", "1h", "--series", "other.*")
    assert "takes over" in install()
    shutil.rmtree(VENV)
    assert_the_packages_run()
    assert CONFIG.read_text() == WATCH
    assert status()["silences"]
    assert not list(STATE[0].parent.glob("*corrupt*"))
    assert_it_goes_on_and_resolves(firing, keeps_epoch=False)  # The release left no note of its last id.


CHECKS = (
    installing_starts_both_with_no_compiler_and_no_numba,
    an_upgrade_keeps_the_config_and_an_open_episode,
    install_service_leaves_the_unit_to_the_package,
    a_disabled_service_stays_so_and_a_bad_config_does_not_stop_apt,
    removing_stops_them_and_leaves_config_and_state,
    purging_leaves_nothing,
    a_released_node_moves_to_the_packages_with_its_state,
)


def renumber(package, folder):
    """Write the same package under a later version."""
    version = run("dpkg-deb", "--field", package, "Version")
    with tempfile.TemporaryDirectory() as scratch:
        run("dpkg-deb", "--raw-extract", package, tree := Path(scratch, "tree"))
        control = tree / "DEBIAN/control"
        control.write_text(control.read_text().replace(version, f"{version}.1"))
        run("dpkg-deb", "-Znone", "--build", tree, folder)


def outside(folder):
    packages = list(service.CHECKOUT.glob(f"dist/*_{run('dpkg', '--print-architecture')}.deb"))
    if not packages:
        raise SystemExit("there are no packages yet. Run: make deb")
    if not (wheels := folder / "released").exists():
        service.build_wheels(wheels, RELEASED)
    with tempfile.TemporaryDirectory() as later:
        for package in packages:
            renumber(package, later)
        supplies = {"wheels": wheels, "debs": service.CHECKOUT / "dist", "later": later}
        return service.boot(folder, "package", CHECKS, supplies)


if __name__ == "__main__":
    service.main(lambda: service.report_on(CHECKS), outside)
