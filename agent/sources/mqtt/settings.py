"""These are the config keys of the `mqtt` source."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.sources.common.polling import require_names
from edgewatch.agent.sources.common.stream import StreamSettings
from edgewatch.agent.sources.mqtt.topics import is_filter
from edgewatch.detectors.core.settings import require_between
from edgewatch.transports.mqtt.settings import Alpn, CertFile, ClientId, KeyFile, MqttSettings, Urls


@dataclass(frozen=True, kw_only=True)
class Settings(FormatSettings):
    url: Urls
    topics: Annotated[dict[str, str], "Topic filters, each by the name that its fields start with."]
    format: Annotated[str, "`auto` tells each payload by its looks. Or else, any wire format."] = "auto"
    rebirth: Annotated[bool, "Ask a Sparkplug node for its births if they were missed."] = False
    exclude: Annotated[tuple[str, ...], "Globs of fields to leave out."] = ()
    protocol: Annotated[Literal["auto", "5", "3.1.1"], "`auto` tries MQTT 5, then 3.1.1."] = "auto"
    client_id: ClientId = None
    username: Annotated[str | None, "The name to log in with."] = None
    password_file: Annotated[Path | None, "A file whose first line is the password."] = None
    ca_file: Annotated[Path | None, "Certificates to verify the broker with. Default: the system's."] = None
    cert_file: CertFile = None
    key_file: KeyFile = None
    alpn: Alpn = None
    max_ids: Annotated[int, "The most senders that ids tell apart at a time; others are skipped."] = 256
    max_series: Annotated[int, "The most series at a time; samples of others are skipped."] = 256
    max_rate: Annotated[int, "The most messages a second. A long one counts once for each KiB."] = 500

    def __post_init__(self) -> None:
        self.broker()
        require_names("topics", self.topics, 'zigbee = "zigbee2mqtt/+"')
        for name, topic_filter in self.topics.items():
            if not is_filter(topic_filter):
                raise ValueError(
                    f'"topics": "{name}" must be a filter like "tele/+/SENSOR" or "home/#". '
                    'A wildcard is a whole level, "#" comes last, and "$share" is not supported'
                )
        if self.format not in ("auto", *FORMATS):
            raise ValueError(f'"format" must be one of: auto, {", ".join(FORMATS)}')
        # A format's keys are checked as for a stream, and `auto` takes those of `json`.
        keys = {key.name: getattr(self, key.name) for key in dataclasses.fields(FormatSettings)}
        StreamSettings(format="json" if self.format == "auto" else self.format, **keys)
        require_between("max_ids", self.max_ids, 1, 10_000)
        require_between("max_series", self.max_series, 1, 10_000)
        require_between("max_rate", self.max_rate, 1, 10_000)

    def broker(self) -> MqttSettings:
        return MqttSettings(
            url=self.url,
            protocol=self.protocol,
            client_id=self.client_id,
            username=self.username,
            password_file=self.password_file,
            ca_file=self.ca_file,
            cert_file=self.cert_file,
            key_file=self.key_file,
            alpn=self.alpn,
        )
