"""Each function here is one fault. It gets the deployment, and a `Step` with which to keep alerts flowing."""

import contextlib
import functools
import os
import random
import shutil
import time
from dataclasses import dataclass


@dataclass
class Step:
    number: int
    episodes: int
    chance: random.Random

    def pause(self):
        time.sleep(self.chance.choice([0.01, 0.2, 0.6, 1.2]) * self.chance.uniform(0.5, 1.5))

    def flow(self, deployment):
        deployment.raise_episodes(self.episodes)
        self.pause()


@contextlib.contextmanager
def stopped(deployment, name, gently=False):
    deployment.kill(name, gently)
    deployment.record()
    yield
    deployment.start(name)


def kill(name, deployment, step):
    deployment.feed("agent", step.episodes, leave_open=True)
    step.pause()
    with stopped(deployment, name):
        pass


def cut(name, deployment, step):
    deployment.proxies[name].swallowing = True
    step.flow(deployment)
    deployment.proxies[name].cut()


def refuse_at_webhook(deployment, step):
    deployment.webhook.is_down = True
    step.flow(deployment)
    deployment.webhook.is_down = False


def reboot_agent(deployment, step):
    step.flow(deployment)
    with stopped(deployment, "agent"):
        shutil.rmtree(deployment.runtime_folder("agent"))


def restore(deployment, step, whole_machine=False):
    """Copy the state folder, let the agent go on, and then write the copy over it.

    A machine that is put back whole cannot know what it had not sent, so that is delivered first.
    """
    state, backup = deployment.folder / "agent", deployment.folder / f"backup-{step.number}"
    with stopped(deployment, "agent", gently=True):
        shutil.copytree(state, backup)
    step.flow(deployment)
    if whole_machine:
        deployment.settle()
    with stopped(deployment, "agent", gently=True):
        shutil.copytree(backup, state, dirs_exist_ok=True)
        if whole_machine:
            shutil.rmtree(deployment.runtime_folder("agent"))
    shutil.rmtree(backup)


def clone(deployment, step, same_name):
    """Run a second node from an image of the first one's card, until its alerts are delivered."""
    name, since = f"clone-{step.number}", len(deployment.raised)
    shutil.copytree(deployment.folder / "image", deployment.folder / name)
    deployment.add_agent(name, "n" if same_name else name)
    deployment.start(name)
    step.flow(deployment)
    deployment.end_episode(name)
    deployment.settle(since)
    deployment.kill(name, gently=True)


def harm_journal(harm, deployment, step, between_runs=False):
    """Harm the journal while it has unsent alerts."""
    deployment.proxies["agent"].swallowing = True
    step.flow(deployment)
    with stopped(deployment, "agent", gently=True) if between_runs else contextlib.nullcontext():
        harm(deployment.folder / "agent" / "journal.db", step.chance)
        deployment.proxies["agent"].cut()


def harm_database(harm, deployment, step):
    step.flow(deployment)
    with stopped(deployment, "collector") if step.chance.random() < 0.5 else contextlib.nullcontext():
        harm(deployment.folder / "c.db", step.chance)


def delete(path, _chance):
    for suffix in "", "-wal", "-shm":
        path.with_name(path.name + suffix).unlink(missing_ok=True)


def damage(path, chance):
    """Cut a file short, or overwrite a part of it."""
    if not path.exists():
        return
    size = path.stat().st_size
    if chance.random() < 0.5:
        os.truncate(path, chance.randrange(size + 1))
    else:
        with path.open("r+b") as file:
            file.seek(chance.randrange(size + 1) // 4096 * 4096)
            file.write(chance.randbytes(8192))


def fill_agents_disk(deployment, step):
    with deployment.full_disk("agent"):
        deployment.feed("agent", step.episodes, leave_open=True)
        time.sleep(0.3)
        step.pause()
    with stopped(deployment, "agent", gently=True):  # It would try the disk again only after 30 s.
        pass


def fill_collectors_disk(deployment, step):
    with deployment.full_disk("collector"):
        step.flow(deployment)


def restart_postgres(deployment, step):
    deployment.postgres.stop()
    step.flow(deployment)
    deployment.postgres.start()


_with = functools.partial
ANYWHERE = {
    **{f"kill {name}": _with(kill, name) for name in ("agent", "broker", "collector")},
    **{f"cut {name}": _with(cut, name) for name in ("agent", "collector")},
    "refuse at the webhook": refuse_at_webhook,
    "reboot the node": reboot_agent,
    "restore the state folder": restore,
    "restore the whole node": _with(restore, whole_machine=True),
    "clone under the same name": _with(clone, same_name=True),
    "clone under a new name": _with(clone, same_name=False),
    "delete the open journal": _with(harm_journal, delete),
    "damage the open journal": _with(harm_journal, damage),
    "delete the journal between runs": _with(harm_journal, delete, between_runs=True),
    "damage the journal between runs": _with(harm_journal, damage, between_runs=True),
    "fill the agent's disk": fill_agents_disk,
}
ON_SQLITE = {
    "delete the database": _with(harm_database, delete),
    "damage the database": _with(harm_database, damage),
    "fill the collector's disk": fill_collectors_disk,
}
ON_POSTGRES = {"restart PostgreSQL": restart_postgres}
ALL = ANYWHERE | ON_SQLITE | ON_POSTGRES
