import asyncio
from types import SimpleNamespace
from unittest.mock import AsyncMock

from starlette.responses import Response

from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.web import guards
from edgewatch.collector.web.guesses import Guesses


def test_wrong_guesses_slow_their_own_address_alone_and_are_forgiven_in_time():
    guesses, waits = Guesses(), []
    for number in range(13):
        waits.append(guesses.wait_s(f"2001:db8::{number}", 0))
        guesses.add_wrong(f"2001:db8::{number}", 0)
    assert waits == [0] * 10 + [1, 2, 3]
    assert [guesses.wait_s(other, 0) for other in ("2001:db8:1::1", "192.0.2.1", "")] == [0, 0, 0]
    assert guesses.wait_s("2001:db8::1", 4) == 0


def test_a_flood_of_guesses_is_refused_unread_while_another_client_logs_in(tmp_path, monkeypatch):
    (tmp_path / "token").write_text("right")
    app = guards.Guards(Response(), CollectorSettings(token_file=tmp_path / "token"))
    monkeypatch.setattr(guards, "time", SimpleNamespace(monotonic=lambda: 0.0))
    monkeypatch.setattr(guards, "asyncio", SimpleNamespace(sleep=AsyncMock()))

    def ask(address, token):
        headers = [(b"host", b"localhost"), (b"authorization", b"Bearer " + token)]
        scope = {"type": "http", "method": "GET", "path": "/", "headers": headers, "client": (address, 1)}
        asyncio.run(app(scope, None, send := AsyncMock()))
        return send.call_args_list[0].args[0]["status"]

    assert [ask("192.0.2.1", b"wrong") for _ in range(21)] == [401] * 20 + [429]
    assert (ask("192.0.2.1", b"right"), ask("192.0.2.2", b"right")) == (429, 200)
