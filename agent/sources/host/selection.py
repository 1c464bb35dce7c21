"""This module decides which of the host's series are kept."""

import fnmatch
import re
from collections.abc import Iterable

_LEFT_OUT = (
    # Loopback, and the interfaces that containers and virtual machines make without end.
    "net.lo.*", "net.veth*", "net.docker*", "net.virbr*", "net.vnet*", "net.tap*",
    "net.cni*", "net.cali*", "net.flannel*", "net.lxc*", "net.podman*", "net.ifb*", "net.dummy*",
    # Docker names a bridge by an id in hex. Other bridges, such as OpenWrt's br-lan, are real.
    "net.br-[0-9a-f][0-9a-f][0-9a-f][0-9a-f]*",
    # A tunnel driver makes one of these as it loads, whether or not there is a tunnel.
    "net.sit0.*", "net.tunl0.*", "net.ip6tnl0.*", "net.gre0.*", "net.gretap0.*", "net.erspan0.*",
    "net.ip6gre0.*", "net.ip_vti0.*", "net.ip6_vti0.*", "net.teql0.*",
    # Devices that are no disk, or that repeat the traffic of one.
    "io.loop*", "io.ram*", "io.zram*", "io.sr*", "io.fd*", "io.dm-*", "io.mmcblk*boot*",
    "io.mmcblk*rpmb.*", "io.nbd*", "io.mtdblock*", "io.ubiblock*",
    "io.[shv]d*[0-9].*", "io.xvd*[0-9].*", "io.*[0-9]p[0-9]*",
    # Polling keeps a drive awake and warms it; a 1-Wire probe holds its bus for a second.
    "temp.nvme*", "temp.drivetemp*", "temp.w1_*",
)  # fmt: skip


class Selection:
    """`exclude` overrules `include`, which overrules the defaults."""

    def __init__(self, include: Iterable[str], exclude: Iterable[str]) -> None:
        self._left_out = _any_of(_LEFT_OUT)
        self._include = _any_of(include)
        self._exclude = _any_of(exclude)

    def __contains__(self, series: str) -> bool:
        if self._exclude.match(series):
            return False
        return bool(self._include.match(series)) or not self._left_out.match(series)


def _any_of(globs: Iterable[str]) -> re.Pattern[str]:
    never = "(?!)"
    return re.compile("|".join(map(fnmatch.translate, globs)) or never)
