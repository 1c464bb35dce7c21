"""These stand at the end of the line: a webhook, and a real Alertmanager with a webhook of its own."""

import json
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from benchmarks.harness.network import free_port
from benchmarks.harness.processes import find_program, require_program

_ALERTMANAGER = """
route: {{receiver: inbox, group_by: [node, episode], group_wait: 0s, group_interval: 1s}}
receivers: [{{name: inbox, webhook_configs: [{{url: "{url}", send_resolved: true}}]}}]
"""


class Inbox(ThreadingHTTPServer):
    """An inbox keeps the JSON that is posted to it, unless it `is_down`."""

    request_queue_size = 1024

    class _Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body, is_down = self.rfile.read(size := int(self.headers["Content-Length"])), self.server.is_down
            if not is_down and len(body) == size:
                self.server.bodies.append(json.loads(body))
            self.send_response(503 if is_down else 200)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self._Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.bodies = []
        self.is_down = False
        Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, *_):
        """A sender that is killed breaks its connection, which is no news here."""

    def close(self):
        self.shutdown()
        self.server_close()


class Alertmanager:
    """This notifies its inbox of each episode at once. `command` runs it."""

    def __init__(self, folder):
        self.inbox = Inbox()
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        (folder / "alertmanager.yml").write_text(_ALERTMANAGER.format(url=self.inbox.url))
        program = find_program("alertmanager") or require_program("prometheus-alertmanager")
        flags = "--config.file=alertmanager.yml --storage.path=alertmanager --cluster.listen-address="
        self.command = [program, *flags.split(), f"--web.listen-address={address}"]

    def notifications(self):
        """Return the node, episode and state of each notification about a limit, in order."""
        alerts = (alert for body in self.inbox.bodies.copy() for alert in body["alerts"])
        return [(*_episode(alert), alert["status"]) for alert in alerts if _is_limit(alert)]

    def active(self):
        with urllib.request.urlopen(f"{self.url}/api/v2/alerts", timeout=60) as reply:
            return [_episode(alert) for alert in json.load(reply) if _is_limit(alert)]


def _episode(alert):
    return alert["labels"]["node"], alert["labels"]["episode"]


def _is_limit(alert):
    return alert["labels"]["detector"] == "limit"
