"""This module finds the passwords and tokens that a config would send to another host unencrypted."""

import ipaddress
import os
from collections.abc import Iterator
from urllib.parse import parse_qsl, unquote, urlsplit

from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.settings import is_url
from edgewatch.config.config import Config
from edgewatch.transports.mqtt.settings import MqttSettings

_APPRISE_SECRETS = ("password", "token", "apikey", "accesstoken", "access_token")


def exposures(config: Config) -> Iterator[str]:
    """Yield a sentence for each. It names the host, and never the secret."""
    brokers = {f"source {name}": broker for name, broker in config.source_brokers.items()}
    for name, broker in (({"[mqtt]": config.mqtt} if config.mqtt else {}) | brokers).items():
        if hosts := _remote(_broker_hosts(broker)):
            yield f'{name} sends its password to {hosts} in the clear. Start "url" with mqtts:// or wss://'
    for number, target in enumerate(config.collector.forward, 1):
        if hosts := _remote(_notify_hosts(target) if target.type == "notify" else _http_hosts(target)):
            advice = "Use the scheme with TLS, such as https:// or ntfys://"
            yield f"forward {number} sends its password or token to {hosts} in the clear. {advice}"
    if hosts := _remote(_database_hosts(config.collector.database or "")):
        yield f'"database" may send its login to {hosts} in the clear. Add sslmode=verify-full to the URL'


def _remote(hosts: list[str]) -> str:
    return ", ".join(dict.fromkeys(host for host in hosts if not _is_local(host.strip("[]").lower())))


def _is_local(host: str) -> bool:
    """No name is looked up. PostgreSQL takes a path, or no host, for a Unix socket."""
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return not host or host.startswith(("/", "@")) or host.rstrip(".").split(".")[-1] == "localhost"


def _broker_hosts(broker: MqttSettings) -> list[str]:
    is_exposed = (broker.password_file or broker.password_env) and not broker.uses_tls
    return [urlsplit(url).hostname or "" for url in broker.urls] if is_exposed else []


def _http_hosts(target: Forward) -> list[str]:
    """A URL that is kept in a file, or has a query, is taken to hold a secret."""
    url = urlsplit(target.read_url())
    has_secret = target.token_file or target.password_file or target.url_file or url.query
    return [url.hostname or ""] if has_secret and url.scheme == "http" else []


def _notify_hosts(target: Forward) -> list[str]:
    """Only a service that has a scheme with TLS and one without lets its user choose."""
    import apprise

    service = apprise.Apprise.instantiate(target.read_url())
    if not service or service.secure or not (service.protocol and service.secure_protocol):
        return []
    is_hosted = getattr(service, "mode", None) == "cloud"  # ntfy.sh is always reached over TLS.
    has_secret = any(getattr(service, key, None) for key in _APPRISE_SECRETS)
    return [str(service.host or "")] if has_secret and not is_hosted else []


def _database_hosts(database: str) -> list[str]:
    """libpq's default, `prefer`, goes on without TLS if the server offers none."""
    if not is_url(database):
        return []
    address, _, query = database.partition("://")[2].partition("?")
    login, _, places = address.partition("/")[0].rpartition("@")
    keys = dict(parse_qsl(query))
    mode = keys.get("sslmode", "require" if keys.get("ssl") == "true" else os.environ.get("PGSSLMODE"))
    has_password = ":" in login or keys.keys() & {"password", "passfile"} or "PGPASSWORD" in os.environ
    if not has_password or mode in ("require", "verify-ca", "verify-full"):
        return []
    if named := keys.get("hostaddr") or keys.get("host"):
        return named.split(",")
    return [unquote(each.partition("]" if "]" in each else ":")[0].lstrip("[")) for each in places.split(",")]
