"""This group reads each network interface's traffic and faults per second."""

from edgewatch.agent.sources.host.traffic import Counters, Series, Traffic


class Network(Traffic):
    """This group reads /proc/net/dev, and adds up the errors and drops of both directions."""

    prefix = "net"
    fields = ("rx_bytes", "tx_bytes", "errors", "drops")

    def _lines(self) -> list[bytes]:
        return self._procfs.reread("net/dev").splitlines()[2:]  # The first two are headings.

    def _parse(self, line: bytes) -> tuple[Series, Counters]:
        """A line has 8 columns for receiving and 8 for sending."""
        name, numbers = line.lstrip().rsplit(b":", 1)
        if not (series := self._series(name)):
            return (), ()
        columns = numbers.split()
        rx_bytes, _, rx_errors, rx_drops = map(int, columns[:4])
        tx_bytes, _, tx_errors, tx_drops = map(int, columns[8:12])
        return series, (rx_bytes, tx_bytes, rx_errors + tx_errors, rx_drops + tx_drops)
