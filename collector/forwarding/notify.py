"""This module sends messages to people through Apprise. Only a config that uses it imports it."""

import logging
import socket
import time

import apprise

from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding import message
from edgewatch.collector.forwarding.backlog import Backlog
from edgewatch.collector.forwarding.destination import TIMEOUT_S
from edgewatch.collector.forwarding.redaction import redacted
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import Origin

BURST = 5
"""This many messages may go out in a row. More would show more of a storm in full, and buzz a phone more."""
_DIGEST_ALERTS = 5000
"""A digest covers at most this many alerts. More would clear a long backlog sooner, and take more memory."""
_TYPES = {
    "Critical": apprise.NotifyType.FAILURE,
    "Warning": apprise.NotifyType.WARNING,
    "Resolved": apprise.NotifyType.SUCCESS,
}


class Notifier:
    """A notifier may send `BURST` messages, and regains one each `digest_every`.

    When more alerts wait than it may send, they go as one digest. Until then they stay in the backlog, so a
    restart loses none.
    """

    def __init__(self, target: Forward, pages_url: str) -> None:
        for name in "apprise", "urllib3":  # Their lines quote URLs. `_notify` passes on what is safe.
            logging.getLogger(name).propagate = False
        self._target = target
        self._pages_url = pages_url
        self._every_s = target.digest_every.total_seconds()
        self._rested_at = 0.0  # From this time on, a whole burst may be sent.
        self.label = str(_service(target.read_url()).service_name)

    def deliver(self, backlog: Backlog) -> bool:
        allowed = int(BURST - max(self._rested_at - time.monotonic(), 0) / self._every_s)
        if allowed < 1:
            return False
        deliveries = backlog.peek(_DIGEST_ALERTS)
        if len(deliveries) > allowed:
            self._notify(message.digest(self._pages_url, [(each.origin, each.alert) for each in deliveries]))
            backlog.done(deliveries)
        else:
            for delivery in deliveries:
                self.send(delivery.origin, delivery.alert)
                backlog.done([delivery])
        return backlog.has_more and not deliveries

    def send(self, origin: Origin, alert: Alert) -> None:
        self._notify(message.single(self._pages_url, origin, alert))

    def probe(self) -> str:
        """Connect to the server, if the URL names one. Apprise has no way to try a service but to send."""
        service = _service(self._target.read_url())
        if not (service.port and "{port}" in " ".join(service.templates)):
            return "its URL is valid, and only --send-test can try it"
        host = getattr(service, "smtp_host", None) or service.host
        socket.create_connection((host.strip("[]"), service.port), TIMEOUT_S).close()
        return "it takes a connection"

    def _notify(self, text: message.Message) -> None:
        url = self._target.read_url()
        service = _service(url)
        body, body_format = text.body, apprise.NotifyFormat.TEXT
        if service.resolve_format(body_format) == apprise.NotifyFormat.MARKDOWN:
            # Apprise would escape the link along with the text, which is inert already.
            *lines, link = body.splitlines()
            body, body_format = "\n\n".join([*lines, f"[Open]({link})"]), apprise.NotifyFormat.MARKDOWN
        complaints: list[str] = []
        sent = apprise.Apprise(service).notify(
            body,
            text.title,
            _TYPES[text.level],
            body_format=body_format,
            log_callback=lambda entry, _: complaints.append(entry.message),
            log_level=logging.WARNING,
        )
        if not sent:
            raise OSError(redacted(complaints[0], url) if complaints else "Apprise could not send it")
        self._rested_at = max(self._rested_at, time.monotonic()) + self._every_s


def _service(url: str) -> apprise.NotifyBase:
    # Without these, messages carry Apprise's name, and an icon that the reader's phone fetches from GitHub.
    asset = apprise.AppriseAsset(
        app_id="edgewatch", app_desc="edgewatch", image_url_mask="", image_url_logo="", async_mode=False
    )
    scheme = url.partition("://")[0]
    try:
        service = apprise.Apprise.instantiate(url, asset, suppress_exceptions=False)
    except Exception as error:  # Each of Apprise's services raises what it likes, and may quote the URL.
        raise OSError(f"Apprise refuses this {scheme}:// URL: {redacted(str(error), url)}") from None
    if service is None:
        raise OSError(f"Apprise cannot read this {scheme}:// URL. See https://appriseit.com/services/")
    return service
