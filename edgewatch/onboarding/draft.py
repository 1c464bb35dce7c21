"""A draft is what was learned of one source. Drafts are written out as a short, commented config."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from edgewatch.agent.errors import InputError
from edgewatch.config.binding import Location
from edgewatch.config.config import bind_config
from edgewatch.transports.messages.text import printable

Value = str | int | tuple[str, ...] | Mapping[str, str]

_HEAD = """\
# `edgewatch up` runs this. Every series is watched, with no thresholds to set.
# After an edit, try it with `edgewatch check --probe`. docs/reference/config-keys.md lists every key.

[[source]]
name = "host"
type = "host"
"""
_LONGEST_COMMENT = 100


class UnreadableError(Exception):
    """A source could not be understood. Each argument is a line that says what was heard, or what to try."""


@dataclass(kw_only=True)
class Draft:
    """Its text may come from a device, and so is trusted nowhere."""

    keys: dict[str, Value]
    """These are the keys of the `[[source]]` table, apart from its name."""
    units: dict[str, str] = field(default_factory=dict)
    """Each unit is listed by the name of its field, or by a glob."""
    sent_units: dict[str, str] = field(default_factory=dict)
    """These come with the samples, so the config need not hold them."""
    ignored: tuple[str, ...] = ()
    """These fields are read, but are no measurements."""
    values: dict[str, float] = field(default_factory=dict)
    """This is the latest sample of each field."""
    notes: list[str] = field(default_factory=list)
    """These sentences go to the user, and into the config as comments."""


def render(drafts: Mapping[str, Draft], notify_urls: Sequence[str]) -> str:
    """Return the config for these sources, by name, and these Apprise URLs."""
    tables = ["\n".join(_source_lines(name, draft)) + "\n" for name, draft in drafts.items()]
    tables += [f'[[collector.forward]]\ntype = "notify"\nurl = {_quoted(url)}\n' for url in notify_urls]
    return "\n".join([_HEAD, *tables])


def validate(text: str, path: Path) -> None:
    """Raise `InputError` unless `edgewatch check` would pass this text as the file `path`."""
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise InputError("an argument is not valid UTF-8, so a config cannot hold it") from None
    config = bind_config(table, Location(str(path), path.absolute().parent))
    config.build_sources()
    if config.collector.forward:
        from edgewatch.collector.forwarding.forwarder import default_pages_url, receivers

        try:  # Only Apprise knows which URLs it takes.
            receivers(config.collector.forward, default_pages_url(*config.collector.address, ()))
        except OSError as error:
            raise config.location.error(error) from None


def require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: exists, and is left as it is. Move it away, or name another file with -o")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: its folder is missing or cannot be written. Name another file with -o")


def create(path: Path, text: str, *, private: bool) -> None:
    """Write a file that must not exist yet. Only its owner may read a private one."""
    require_new(path)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
    except OSError:
        path.unlink()
        raise


def _source_lines(name: str, draft: Draft) -> Iterator[str]:
    for note in draft.notes:
        text = printable(note)
        yield f"# {text if len(text) <= _LONGEST_COMMENT else text[: _LONGEST_COMMENT - 3] + '...'}"
    yield "[[source]]"
    yield f"name = {_quoted(name)}"
    for key, value in draft.keys.items():
        if isinstance(value, Mapping):
            yield from (f"{key}.{_key(inner)} = {_quoted(text)}" for inner, text in value.items())
        elif isinstance(value, tuple):
            yield f"{key} = [{', '.join(map(_quoted, value))}]"
        else:
            yield f"{key} = {_quoted(value) if isinstance(value, str) else value}"
    yield from (f"field.{_key(each)}.unit = {_quoted(unit)}" for each, unit in draft.units.items())
    yield from (f'field.{_key(each)}.kind = "ignore"' for each in draft.ignored)


def _key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else _quoted(text)


def _quoted(text: str) -> str:
    """Return a TOML string. One with backslashes is easier to read as a literal string, where it can be."""
    if "\\" in text and "'" not in text and text.isprintable():
        return f"'{text}'"
    escapes = {'"': r"\"", "\\": r"\\", "\t": r"\t"}
    return '"' + "".join(escapes.get(c, c if c.isprintable() else f"\\U{ord(c):08X}") for c in text) + '"'
