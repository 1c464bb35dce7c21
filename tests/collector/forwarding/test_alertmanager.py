import json
import shutil
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from structlog.testing import capture_logs

from benchmarks.harness.network import free_port
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding.alertmanager import linger_s
from edgewatch.collector.forwarding.forwarder import forwarding, receivers
from edgewatch.transports.messages.topics import Origin


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ("", 302),
        ("route:\n  group_wait: 1m10s\n  group_interval: 500ms\n", 72),
        ("route:\n  group_wait: 1s\n  routes:\n  - receiver: a\n    group_interval: 2s\n", 302),
        ("route:\n  group_interval: 1d\n", 900),
    ],
)
def test_an_end_lingers_for_the_longest_timer_of_any_route(config, expected):
    assert linger_s(config) == expected


def test_the_real_alertmanager_notifies_an_episode_that_began_and_ended_in_its_outage(store, spawn, tmp_path):
    if not (program := shutil.which("prometheus-alertmanager")):
        pytest.skip("needs Alertmanager: apt install prometheus-alertmanager")
    notified, port = [], free_port()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            notified.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["status"])
            self.send_response(200)
            self.end_headers()

    targets = receivers([Forward(type="alertmanager", url=f"http://127.0.0.1:{port}")], "http://x")
    with HTTPServer(("127.0.0.1", 0), Handler) as pager, capture_logs() as logs, forwarding(store, targets):
        Thread(target=pager.serve_forever, daemon=True).start()
        (tmp_path / "am.yml").write_text(
            "route: {receiver: a, group_wait: 1s, group_interval: 1s}\n"
            f"receivers: [{{name: a, webhook_configs: [{{url: 'http://127.0.0.1:{pager.server_port}'}}]}}]\n"
        )
        for alert in an_alert(1), an_alert(2, episode=1, state="resolved"):
            store.add_alert(Origin("plant", "pump-7"), alert, time.time())
        wait_for(lambda: logs)
        flags = "--config.file=am.yml", "--storage.path=am", "--cluster.listen-address="
        spawn(program, *flags, f"--web.listen-address=127.0.0.1:{port}")
        wait_for(lambda: "resolved" in notified)
        pager.shutdown()
    assert notified == ["firing", "resolved"]
