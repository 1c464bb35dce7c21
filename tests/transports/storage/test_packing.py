"""State that is packed in pieces reads back as it was, and is never copied whole."""

import tracemalloc

import numpy as np

from edgewatch.transports.storage.packing import pack, packed_pieces, unpack


def test_large_small_and_empty_matrices_read_back_as_they_were():
    large = np.random.default_rng(0).normal(size=(301, 211))
    state = {
        "a": [["x", {"large": large, "turned": large.T}], (1.5, np.eye(2))],
        "b": np.zeros((0, 3)),
        "c": None,
    }
    np.testing.assert_equal(unpack(pack(state)), state)


def test_packing_takes_little_memory_beside_the_state():
    matrix = np.zeros((1000, 1000))
    tracemalloc.start()
    try:
        size = sum(map(len, packed_pieces({"detectors": [["novelty", {"state": matrix}]]})))
        assert size > 0
        assert tracemalloc.get_traced_memory()[1] < matrix.nbytes / 4
    finally:
        tracemalloc.stop()
