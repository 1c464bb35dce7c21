import pytest

from edgewatch.agent.sources.host.selection import Selection


@pytest.mark.parametrize(
    "device", ["net.br-lan", "net.br-guest", "net.br-100", "net.sit1", "net.wg0", "io.mmcblk0", "io.nvme0n1"]
)
def test_real_bridges_tunnels_and_disks_are_kept(device):
    assert f"{device}.bytes" in Selection((), ())


@pytest.mark.parametrize(
    "device", ["net.br-3f9a1c0de2b4", "net.sit0", "net.tunl0", "net.gre0", "io.nbd12", "io.mtdblock3"]
)
def test_what_a_driver_or_a_container_makes_unasked_is_left_out_unless_included(device):
    assert f"{device}.bytes" not in Selection((), ())
    assert f"{device}.bytes" in Selection([f"{device}.*"], ())
