"""Runs the programs of a fault run, and reads their databases. The failover run uses these too."""

import argparse
import contextlib
import os
import resource
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.harness.processes import EDGEWATCH

STORED = "SELECT node, id, payload FROM alerts WHERE detector = 'limit'"
AGENT = """
[agent]
node = "{node}"
state_dir = "{node}"
[[source]]
type = "stdin"
fields = ["x"]
[[detector]]
type = "limit"
above = 5
resolve_after = 1
"""


class ProcessGroup:
    """A group runs programs by name in one folder, where each logs to NAME.log."""

    def __init__(self, folder):
        self.folder = folder
        self.commands = {}
        self._processes = {}
        self._loggers = []
        self._fed = 0

    def configure(self, name, command, config):
        (self.folder / f"{name}.toml").write_text(config)
        self.commands[name] = [*EDGEWATCH, command, "-c", f"{name}.toml"]

    def runtime_folder(self, name):
        """Return the folder that stands for the memory of this program's machine."""
        return self.folder / f"{name}.run"

    def start(self, name):
        self.runtime_folder(name).mkdir(exist_ok=True)
        with (self.folder / f"{name}.log").open("a") as log:  # A full disk must not stop the log.
            self._loggers.append(logger := subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=log))
        with logger.stdin as log:
            self._processes[name] = subprocess.Popen(
                self.commands[name],
                cwd=self.folder,
                env=os.environ | {"RUNTIME_DIRECTORY": str(self.runtime_folder(name))},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
            )

    def kill(self, name, gently=False):
        with self._processes.pop(name) as process:
            assert process.poll() is None, f"the {name} ended by itself"
            process.terminate() if gently else process.kill()

    @contextlib.contextmanager
    def full_disk(self, name):
        """Make every write of a program fail, beyond the first 4 kB of a file."""
        pid = self._processes[name].pid
        limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        yield
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)

    def feed(self, agent, episodes, leave_open=False):
        """Raise episodes of two alerts each. No two have the same value, so a reused id would show.

        Return the last value that fires.
        """
        values = [round(10 + (self._fed + n) / 1000, 3) for n in range(episodes)]
        self._fed += episodes
        lines = (f"0\n{value}\n" if leave_open else f"{value}\n0\n" for value in values)
        self.write(agent, "".join(lines))
        return values[-1]

    def write(self, name, text):
        self._processes[name].stdin.write(text.encode())

    def close(self):
        for process in self._processes.values():
            with process:
                process.kill()
        for logger in self._loggers:
            logger.wait()


def read_rows(path, query):
    address = f"{path.as_uri()}?mode=ro"
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(address, uri=True)) as file:
        return file.execute(query).fetchall()
    return []


def read_journal(folder, node):
    rows = read_rows(folder / node / "journal.db", "SELECT epoch || '-' || sequence, payload FROM alerts")
    return [(node, *row) for row in rows]


def wait_at_most(condition, timeout_s=120, every_s=0.1):
    """Give up quietly, so that the tally can say what was lost. Return whether the condition came true."""
    deadline = time.monotonic() + timeout_s
    while not (is_met := condition()) and time.monotonic() < deadline:
        time.sleep(every_s)
    return is_met


def main(run, description, failures, **defaults):
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        result = run(Path(folder), **vars(parser.parse_args()))
    print(*(f"{key}: {value}" for key, value in result.items()), sep="\n")
    print(f"seconds: {time.monotonic() - started:.0f}")
    return any(result[key] for key in failures)
