"""State that is packed in pieces reads back as it was, and is never copied whole."""

import tracemalloc

import numpy as np

from edgewatch.agent.state.pieces import packed_pieces
from edgewatch.transports.storage.packing import pack, unpack


def test_pieces_read_as_what_is_packed_whole():
    large = np.random.default_rng(0).normal(size=(301, 211))
    state = {
        "a": [["x", {"large": large, "turned": large.T}], (1.5, np.eye(2))],
        "b": np.zeros((0, 3)),
        "c": None,
    }
    read = unpack(b"".join(packed_pieces(state)))
    np.testing.assert_equal(read, unpack(pack(state)))
    np.testing.assert_equal(read["a"][0][1]["turned"], large.T)


def test_packing_takes_little_memory_beside_the_state():
    matrix = np.zeros((1000, 1000))
    tracemalloc.start()
    try:
        size = sum(map(len, packed_pieces({"detectors": [["novelty", {"state": matrix}]]})))
        assert size > 0
        assert tracemalloc.get_traced_memory()[1] < matrix.nbytes / 4
    finally:
        tracemalloc.stop()
