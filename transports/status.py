"""A node's status: its will, its heartbeat, and a summary of its alerts."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Literal

from transports.alert import SCHEMA, is_text, read_map

MAX_OPEN_EPISODES = 100


@dataclass(frozen=True)
class Status:
    state: Literal["online", "offline"]
    last_id: str | None = None
    open_episodes: tuple[int, ...] = ()
    warming_up: int = 0
    """How many series cannot be judged yet."""

    def encode(self) -> bytes:
        listed = dataclasses.replace(self, open_episodes=self.open_episodes[-MAX_OPEN_EPISODES:])
        return json.dumps({"v": SCHEMA, **dataclasses.asdict(listed)}, separators=(",", ":")).encode()

    @classmethod
    def decode(cls, payload: bytes) -> "Status":
        fields = read_map(payload)
        state, last_id, episodes = fields.get("state"), fields.get("last_id"), fields.get("open_episodes", [])
        if (
            state not in ("online", "offline")
            or type(warming_up := fields.get("warming_up", 0)) is not int
            or not (last_id is None or is_text(last_id))
            or not (isinstance(episodes, list) and all(type(episode) is int for episode in episodes))
        ):
            raise ValueError("the payload is not a status")
        return cls(state, last_id, tuple(episodes), warming_up)
