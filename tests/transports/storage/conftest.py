import pytest


@pytest.fixture
def reboot(tmp_path_factory, monkeypatch):
    """Give a function that makes the system forget what it held in memory."""

    def forget():
        monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path_factory.mktemp("run")))

    forget()
    return forget
