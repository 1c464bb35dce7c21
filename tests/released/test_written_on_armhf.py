"""State and models that a 32-bit ARM system wrote must open whole. Never regenerate them.

They are from `benchmarks.harness.portable`, under qemu.
"""

import shutil
from pathlib import Path

import numpy as np

from benchmarks.harness import portable
from edgewatch.agent.engine.auto.methods import METHODS

FOLDER = Path(__file__).with_name("written-on-armhf")


def test_the_detectors_continue_as_they_did_there(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "copy")
    assert "limit" in [alert.detector for alert in portable.saved(folder).open_alerts]
    _, scores = portable.continued(folder)
    expected = np.load(folder / "continued.npz")
    # The default set must open too, but its scores change whenever it is tuned.
    labels = [label for label in expected if label.partition(":")[0] not in (*METHODS, "alerts")]
    assert {label.partition(":")[0] for label in labels} >= {*portable.MODELLED, "zscore"}
    for label in labels:
        np.testing.assert_allclose(scores[label], expected[label], 1e-6, 1e-9, err_msg=label)
