"""The views of the `python` back end behave as NumPy's records do."""

import numpy as np

from edgewatch.detectors.core.records import FLOAT, SINGLE, record
from edgewatch.detectors.kernels.plain import with_views

BIN = record(size=SINGLE, count=SINGLE, third=SINGLE)
STATE = record(small=SINGLE, total=FLOAT, pace=record(seen=FLOAT), bins=(BIN, 3), ring=(FLOAT, 2))


def work(state):
    for row in range(len(state)):
        for s in state[row][1:]:
            s["small"] = 0.1
            s["pace"]["seen"] += True
            s["bins"][-1]["size"] += 1 / 3
            s["ring"][:] = row
            s["total"] = s["small"] + s["bins"][2]["size"] + state[0, 1]["pace"]["seen"]
    last = state[state.shape[0] - 1, -1]
    return last["small"], last["total"], last["bins"][2]["size"]


def test_a_kernel_reads_the_same_scalars_and_leaves_the_same_bytes():
    direct, viewed = np.zeros((2, 6), STATE), np.zeros((2, 6), STATE)
    expected, found = work(direct[:, ::2]), with_views(work)(viewed[:, ::2])
    assert [(type(x), x) for x in found] == [(type(x), x) for x in expected]
    assert viewed.tobytes() == direct.tobytes()
    assert viewed["pace"]["seen"].tolist() == [[0, 0, 1, 0, 1, 0]] * 2
