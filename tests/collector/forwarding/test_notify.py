import email
import email.policy
import io
import logging
import re
import time
from datetime import timedelta
from types import SimpleNamespace

import pytest
import requests
from aiosmtpd.controller import Controller
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from benchmarks.harness import chat as services
from benchmarks.harness.network import free_port
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding import message, notify
from edgewatch.collector.forwarding.backlog import Backlog
from edgewatch.collector.forwarding.forwarder import default_pages_url, forwarding, receivers
from edgewatch.collector.forwarding.route import Route
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.topics import Origin

NODE = Origin("plant", "pump-7")
PAGES = "https://edge.example.org"
LINK = f"{PAGES}/alerts/plant/pump-7/0a1b2c-1"
MARKUP = (
    "<!here>",
    "<@U1>",
    "@everyone",
    "<at>x</at>",
    "<b>x",
    "*x*",
    "_x_",
    "`x`",
    "[x](y)",
    "ftp://x",
    "&lt;",
    "\nBcc: x",
)
HOSTILE = an_alert(series=" ".join(MARKUP), unit="@here")


def notifier(url, **settings):
    return notify.Notifier(Forward(type="notify", url=url, **settings), PAGES)


def texts(body):
    """Return every string in a JSON body."""
    if isinstance(body, dict | list):
        return [text for each in (body.values() if isinstance(body, dict) else body) for text in texts(each)]
    return [body] if isinstance(body, str) else []


def test_ntfy_gets_a_title_the_sentence_the_node_and_a_link(store, chat):
    alert = an_alert(severity="critical")
    with forwarding(store, receivers([Forward(type="notify", url=f"ntfy://{chat.address}/ops")], PAGES)):
        store.add_alert(NODE, alert, time.time())
        store.add_alert(NODE, an_alert(2, episode=1, state="resolved", ended="recovered"), time.time())
        wait_for(lambda: len(chat.taken) == 2)
    start, end = chat.taken
    assert start.body == {
        "topic": "ops",
        "title": "Critical: a.b on plant/pump-7",
        "message": f"plant/pump-7: {reason(alert)}\n{LINK}",
    }
    assert not {"X-Icon", "X-Markdown"} & set(start.headers)
    assert end.body["title"] == "Resolved: a.b on plant/pump-7"


@pytest.mark.parametrize(
    ("rules", "url"),
    [
        (services.ntfy, "ntfys://ntfy.example.org/ops"),
        (services.slack, "slack://T0000/B0000/abcdefgh"),
        (services.slack, "https://hooks.slack.com/services/T0000/B0000/abcdefgh"),
        (services.telegram, "tgram://123456789:abcdefg_hijklmnop/100"),
        (services.discord, "discord://1234567890/abcdefgh"),
        (services.teams, "workflows://teams.example.org:443/abcdef/ghijkl"),
    ],
)
def test_each_service_takes_messages_in_which_a_device_s_text_is_inert(chat, monkeypatch, rules, url):
    send = requests.Session.request
    monkeypatch.setattr(
        requests.Session, "request", lambda self, method, url, **more: send(self, method, chat.url, **more)
    )
    chat.rules = rules
    notifier(url).send(NODE, HOSTILE)
    notifier(url).send(NODE, an_alert(series="<" * 9000))
    shown = "\n".join(texts(chat.taken[0].body)).replace("<b>Warning", "")
    assert LINK in shown
    assert "everyone" in shown
    assert [each for each in (*MARKUP, "@here") if each in shown] == []
    assert (len(chat.taken), chat.refused) == (2, [])


def test_e_mail_reaches_a_real_server_as_plain_text_with_no_header_of_the_device_s():
    letters = []

    async def take(_server, _session, envelope):
        letters.append(envelope)
        return "250 OK"

    server = Controller(SimpleNamespace(handle_DATA=take), "127.0.0.1", free_port(), server_hostname="mail")
    server.start()
    try:
        mail = notifier(f"mailto://127.0.0.1:{server.port}?from=edge@example.org&to=ops@example.org")
        assert mail.probe() == "it takes a connection"
        mail.send(NODE, HOSTILE)
    finally:
        server.stop()
    (letter,) = letters
    parsed = email.message_from_bytes(letter.content, policy=email.policy.default)
    assert letter.rcpt_tos == ["ops@example.org"]
    assert (parsed.get_content_type(), parsed["Bcc"]) == ("text/plain", None)
    assert re.fullmatch("Warning: .* on plant/pump-7", parsed["Subject"])
    assert parsed.get_content().splitlines()[1:] == [LINK]


@given(st.text(st.sampled_from("<>@&#*_`~|\\[]{}:/. \n\u202eaw1")) | st.text())
def test_inert_text_is_one_short_line_with_no_markup(text):
    shown = message.inert(text, 30)
    assert len(shown) <= 30
    assert shown.isprintable()
    assert not re.search(r"[<>@&#*`~|\\\[\]{}]|:\S|\b_|_\b|__|www\.", shown)


def test_ordinary_names_and_units_are_left_as_they_are():
    text = "host.disk.read_bytes rose to 1.5 MB/s (51 %), at -3 °C: usual"
    assert message.inert(text, 100) == text


def test_a_storm_becomes_a_digest_that_waits_its_turn_and_misses_nothing(store, chat, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 1000.0)
    monkeypatch.setattr(notify, "time", clock)
    target = Forward(type="notify", url=f"ntfy://{chat.address}/ops", digest_every=timedelta(minutes=2))
    phone = notify.Notifier(target, PAGES)
    backlog = Backlog(store, "phone", Route(target, lambda *_: "send"))
    for number in range(1, 46):
        alert = an_alert(number, severity="critical" if number == 40 else "warning")
        store.add_alert(Origin("plant", f"n{number % 4}"), alert, 0)
        phone.deliver(backlog)
    store.add_alert(Origin("plant", "n1"), an_alert(46, episode=45, state="resolved"), 0)
    clock.monotonic = lambda: 1119.0
    phone.deliver(backlog)
    assert len(chat.taken) == 5
    clock.monotonic = lambda: 1120.0
    phone.deliver(backlog)
    digest = chat.taken[5].body
    assert digest["title"] == "41 alerts on 4 nodes: 1 critical, 38 warning, 1 resolved"
    *lines, more, link = digest["message"].splitlines()
    assert lines[0].startswith("Critical, plant/n0: ")
    assert (more, link) == (f"And {40 - len(lines)} more.", f"{PAGES}/alerts")
    assert backlog.peek(10) == []


def test_a_refused_message_outlasts_a_restart_and_a_new_url_and_no_secret_is_logged(
    store, chat, tmp_path, caplog, monkeypatch
):
    root_log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(root_log)])
    caplog.set_level(logging.DEBUG)
    (file := tmp_path / "url").write_text(f"ntfy://ann:hunter%402@{chat.address}/old-topic\n")
    target = Forward(type="notify", url_file=file)
    chat.rules = lambda _: (403, '{"error": "hunter@2 may not write to old-topic"}')
    with capture_logs() as logs, forwarding(store, receivers([target], PAGES)):
        store.add_alert(NODE, an_alert(), time.time())
        (line,) = wait_for(lambda: logs)
    assert "403" in line["cause"]
    assert not re.search("hunter|old-topic", f"{logs}{root_log.getvalue()}{target}")
    file.write_text(f"ntfy://{chat.address}/new-topic\n")
    chat.rules = services.ntfy
    with forwarding(store, receivers([target], PAGES)):
        assert wait_for(lambda: chat.taken)[0].body["topic"] == "new-topic"


@pytest.mark.parametrize("url", ["nosuch://hunter2", "slack://hunter2", "tgram://hunter2/1", "mailto://"])
def test_a_url_that_apprise_refuses_is_an_error_that_does_not_quote_it(url):
    with pytest.raises(OSError, match="forward 1: Apprise") as refusal:
        receivers([Forward(type="notify", url=url)], PAGES)
    assert "hunter2" not in str(refusal.value)


def test_links_go_to_an_address_that_the_collector_answers_on():
    assert default_pages_url("10.0.0.5", 80, ["edge.lan"]) == "http://10.0.0.5:80"
    assert default_pages_url("::1", 8470, []) == "http://[::1]:8470"
    assert default_pages_url("0.0.0.0", 8470, ["edge.lan"]) == "http://edge.lan:8470"
    assert re.fullmatch(r"http://(localhost|[1-9][\d.]+):8470", default_pages_url("::", 8470, []))
    assert message.link(PAGES, Origin("plant", "*"), an_alert()) == f"{PAGES}/alerts/plant/%2A/0a1b2c-1"
