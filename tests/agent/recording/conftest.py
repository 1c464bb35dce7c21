"""Reading a file whole, for tests to look at."""

from types import SimpleNamespace

import numpy as np
import pytest

from edgewatch.agent.recording import ReadSettings, Recording


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read a path, or text or bytes put in a file. Takes settings as keywords."""
    scratch = tmp_path_factory.mktemp("recordings") / "log.csv"

    def read(content, **settings):
        if isinstance(content, str | bytes):
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            content = scratch
        recording = Recording(content, ReadSettings(**settings))
        blocks = list(recording.blocks())
        names = recording.names
        assert all(block.names == names for block in blocks)
        times = np.concatenate([block.times for block in blocks]).tolist()
        values = np.vstack([block.values for block in blocks])
        return SimpleNamespace(
            names=names,
            times=times,
            values=values,
            rows=np.where(np.isnan(values), None, values).tolist(),
            notes="\n".join(recording.notes()),
            units=dict(recording.units),
            series={
                name: [(t, v) for t, v in zip(times, column.tolist(), strict=True) if not np.isnan(v)]
                for name, column in zip(names, values.T, strict=True)
            },
            skipped=recording.skipped,
        )

    return read
