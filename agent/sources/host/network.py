"""Traffic and faults of each network interface, per second."""

import psutil

from agent.sources.host.rates import Rates
from agent.sources.host.subject import Samples, Subject
from agent.sources.naming import safe_name

_FIELDS = ("rx_bytes", "tx_bytes", "errors", "drops")


class Network(Subject):
    def __init__(self) -> None:
        self._rates: Rates[str] = Rates()

    def read(self, now: float) -> Samples:
        return {
            f"net.{interface}.{field}": rate
            for interface, rates in self._rates.update(_counters(), now).items()
            for field, rate in zip(_FIELDS, rates, strict=True)
        }


def _counters() -> dict[str, tuple[float, ...]]:
    return {
        safe_name(name): (nic.bytes_recv, nic.bytes_sent, nic.errin + nic.errout, nic.dropin + nic.dropout)
        for name, nic in psutil.net_io_counters(pernic=True, nowrap=False).items()
    }
