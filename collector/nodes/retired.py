"""This module follows the `retired` table, through which any process can take a node off the list."""

import math

from edgewatch.collector.nodes.node import Node
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

_ONE = "site = ? AND node = ?"


def is_retired(store: Store, origin: Origin) -> bool:
    with store.transaction() as database:
        return database.execute(f"SELECT 1 FROM retired WHERE {_ONE}", origin).fetchone() is not None


def not_yet_forgotten(store: Store) -> list[Origin]:
    """Return the retired nodes that the active collector may still have in memory."""
    with store.transaction() as database:
        query = f"SELECT site, node FROM retired WHERE forgotten = 0 AND {store.owned}"
        return [Origin(*row) for row in database.execute(query)]


class RetiredNodes:
    """This keeps the retired nodes of the owned sites off the list until they give a sign of life.

    What the broker has retained for one, and its will, are no such sign.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        with store.transaction() as database:
            rows = database.execute(f"SELECT site, node FROM retired WHERE {store.owned}")
            self._origins = {Origin(*row) for row in rows}
        self._stand_ins: dict[Origin, Node] = {}

    def stand_in(self, origin: Origin) -> Node | None:
        """If the node is retired, return one that takes its messages until `returned` is next called."""
        return self._stand_ins.setdefault(origin, Node()) if origin in self._origins else None

    def newly_retired(self) -> list[Origin]:
        """Return the nodes that the caller must now forget, and delete what it has saved of them since."""
        if origins := not_yet_forgotten(self._store):
            with self._store.transaction() as database:
                for table in "nodes", "troubles":
                    database.executemany(f"DELETE FROM {table} WHERE {_ONE}", origins)
                database.executemany(f"UPDATE retired SET forgotten = 1 WHERE {_ONE}", origins)
            self._origins.update(origins)
        return origins

    def returned(self) -> dict[Origin, Node]:
        """Return the retired nodes that have been heard from. They are retired no longer."""
        if heard := {origin: node for origin, node in self._stand_ins.items() if node.heard_at > -math.inf}:
            with self._store.transaction() as database:
                database.executemany(f"DELETE FROM retired WHERE {_ONE}", list(heard))
            self._origins -= heard.keys()
        self._stand_ins.clear()
        return heard
