"""The settings of `[agent]` name this node and say where it keeps its files."""

import os
import re
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from edgewatch.transports.messages.status import is_position
from edgewatch.transports.messages.tags import from_config
from edgewatch.transports.messages.topics import Origin, require_name


@dataclass(frozen=True, kw_only=True)
class AgentSettings:
    node: Annotated[str | None, "This box's name in topics. Default: the host name."] = None
    site: Annotated[str, "The group of boxes that it belongs to."] = "default"
    position: Annotated[tuple[float, ...], "Where it stands in its site, as `[x, y]` in any one unit."] = ()
    tags: Annotated[
        dict[str, Any], 'What it has in common with other nodes, like `{ firmware = "1.4" }`. Up to 32.'
    ] = field(default_factory=dict)
    state_dir: Annotated[
        Path | None,
        "For the journal and the learned state. Default: systemd's, else the XDG one.",
    ] = None
    journal_mb: Annotated[float, "The most that the journal may take of the disk, in megabytes."] = 16.0

    def __post_init__(self) -> None:
        if not 0.1 <= self.journal_mb <= 1e6:
            raise ValueError('"journal_mb" must be from 0.1 to 1000000')
        if self.position and not is_position(self.position):
            raise ValueError('"position" must be two numbers, like [12.5, 3], of at most 1e12')
        object.__setattr__(self, "tags", from_config(self.tags))
        require_name("site", self.site)
        if self.node is not None:
            require_name("node", self.node)

    @property
    def journal_bytes(self) -> int:
        return int(self.journal_mb * 1e6)

    @property
    def origin(self) -> Origin:
        return Origin(self.site, self.node or re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname())[:64])

    @property
    def folder(self) -> Path:
        """The state folder is the configured one, or else systemd's, or else the XDG one."""
        if self.state_dir:
            return self.state_dir
        if managed := os.environ.get("STATE_DIRECTORY"):
            return Path(managed.partition(":")[0])
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "edgewatch")
