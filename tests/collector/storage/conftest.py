import contextlib
import shutil
from pathlib import Path

import pytest

from edgewatch.collector.storage.store import Store

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture(params=["sqlite", "postgres", "sqlite moved to postgres"])
def opened(request, tmp_path, edgewatch):
    def opened(number):
        folder = FIXTURES / f"format-{number}"
        place = path = Path(shutil.copy(folder / "collector.db", tmp_path))
        if request.param != "sqlite":
            postgres = request.getfixturevalue("postgres")
            place = postgres.create()
            if request.param == "postgres":
                postgres.execute((folder / "collector.sql").read_text(), place)
            else:
                assert edgewatch("migrate", path, place).code == 0
        return contextlib.closing(Store(place))

    return opened
