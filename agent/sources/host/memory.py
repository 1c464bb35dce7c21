"""Memory and swap."""

import psutil

from agent.sources.host.subject import Samples, Subject


class Memory(Subject):
    def read(self, now: float) -> Samples:
        memory = psutil.virtual_memory()
        return {"memory.percent": memory.percent, "memory.available_bytes": memory.available}


class Swap(Subject):
    slow = True

    def read(self, now: float) -> Samples:
        swap = psutil.swap_memory()
        return {"swap.percent": swap.percent} if swap.total else {}
