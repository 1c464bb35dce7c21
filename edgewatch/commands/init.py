"""`edgewatch init` listens to sensors, shows what it read, and writes a config for them."""

import math
import os
import re
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path

from edgewatch.agent.errors import InputError, SourceError
from edgewatch.agent.sources.common.calibrated import Field, find_field
from edgewatch.commands.ports import find_ports
from edgewatch.config.options import LOCAL_CONFIG, duration
from edgewatch.onboarding import sensors, serial_port
from edgewatch.onboarding.draft import Draft, UnreadableError, create, render, require_new, validate
from edgewatch.transports.messages.text import printable

_SHOWN_VALUES = 40


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--serial", action="append", default=[], metavar="PORT", help="listen to this port; may be repeated")
    add("--baud", type=int, metavar="RATE", help="the ports' rate. Default: the usual ones are tried")
    add("--sysfs", action="append", default=[], type=Path, metavar="GLOB", help="read these sensor files")
    add("--mqtt", metavar="URL", help="listen to devices at this broker, such as mqtt://127.0.0.1:1883")
    add("--topic", action="append", default=[], metavar="FILTER", help="their topics, such as zigbee2mqtt/+")
    add("--username", metavar="NAME", help="the login at that broker")
    add("--password-file", type=Path, metavar="FILE", help="a file whose first line is its password")
    add("--notify", action="append", default=[], metavar="URL", help="send alerts to this Apprise URL")
    add(
        "--for",
        dest="span",
        type=duration,
        default=timedelta(seconds=20),
        metavar="20s",
        help="the longest to wait for a device, at each baud rate",
    )
    add("-y", "--yes", action="store_true", help="ask nothing")
    add("-o", "--output", type=Path, default=LOCAL_CONFIG, metavar="FILE", help=f"default: {LOCAL_CONFIG}")


def run(arguments: Namespace) -> int:
    path = arguments.output
    require_new(path)
    if bool(arguments.mqtt) != bool(arguments.topic):
        raise InputError("--mqtt and --topic go together, as in --mqtt mqtt://HOST --topic 'zigbee2mqtt/+'")
    validate(render({}, arguments.notify), path)  # A mistyped URL should not cost the time of listening.
    asks = sys.stdin is not None and sys.stdin.isatty() and not arguments.yes
    files = sensors.name_files(arguments.sysfs)
    if not (arguments.serial or files or arguments.mqtt):
        arguments.serial, files = _choose(asks)
    drafts = {}
    try:
        for name, draft in _listen(arguments, files):
            _show(name, draft)
            drafts[name] = draft
    except (UnreadableError, SourceError) as error:
        for line in *error.args, "No config was written.":
            print(printable(line), file=sys.stderr)
        return 1
    except ValueError as error:
        raise InputError(f"bad option: {error}") from error
    urls = arguments.notify or (_ask_for_url(path) if asks else [])
    text = render(drafts, urls)
    validate(text, path)
    create(path, text, private=bool(urls))
    _say(
        f"Wrote {path}" + ", which only you may read, as the URL may be a secret" * bool(urls) + ". Now run:"
    )
    _say("  edgewatch up" + f" -c {shlex.quote(str(path))}" * (path != LOCAL_CONFIG))
    return 0


def _choose(asks: bool) -> tuple[list[str], dict[str, Path]]:
    """Return the ports and sensor files to use. Opening a port may reset its device, so that takes a yes."""
    ports = find_ports()
    files = sensors.find_sysfs()
    if not ports and not files:
        _say("Found no serial port and no sensor, so only this host will be watched.")
        _say("Name a device with --serial, --sysfs or --mqtt.")
        return [], {}
    if not asks:
        for port in ports:
            _say(f"Found a port, which is left alone. To use it, add: --serial {shlex.quote(port.name)}")
        return [], files
    offers = [f"{port.name}  {', '.join(port.notes)}" for port in ports]
    offers += [f"{name}  {pattern}" for name, pattern in files.items()]
    picked = _pick(offers)
    return (
        [port.name for k, port in enumerate(ports) if k in picked],
        {name: files[name] for k, name in enumerate(files, len(ports)) if k in picked},
    )


def _pick(offers: Sequence[str]) -> set[int]:
    for number, offer in enumerate(offers, 1):
        _say(f"  {number}  {offer}".rstrip())
    places = {str(k + 1): k for k in range(len(offers))}
    while True:
        words = re.findall(r"[^\s,]+", _ask("Which should be watched? Give numbers, or 0 for none [1]: "))
        if set(words) <= {"0", *places}:
            return {places[word] for word in words or ["1"] if word != "0"}
        _say(f"Give numbers from 0 to {len(offers)}.")


def _ask_for_url(path: Path) -> list[str]:
    while url := _ask(
        "Where should alerts go? Give an Apprise URL such as ntfys://ntfy.sh/TOPIC, or nothing: "
    ):
        try:
            validate(render({}, [url]), path)
        except InputError as error:
            _say(str(error))
        else:
            return [url]
    return []


def _ask(question: str) -> str:
    try:
        return input(question).strip()
    except EOFError:
        raise InputError("the input ended, so no config was written. Add --yes to be asked nothing") from None


def _listen(arguments: Namespace, files: dict[str, Path]) -> Iterator[tuple[str, Draft]]:
    span_s = arguments.span.total_seconds()
    for number, port in enumerate(dict.fromkeys(map(_lasting_name, arguments.serial)), 1):
        name = "sensor" if number == 1 else f"sensor{number}"
        yield name, serial_port.listen(port, arguments.baud, span_s, _say)
    if files:
        yield "board", sensors.read_sysfs(files)
    if arguments.mqtt:
        password_file = arguments.password_file and arguments.password_file.absolute()
        login = {"username": arguments.username, "password_file": password_file}
        _say(f"Listening to {', '.join(arguments.topic)}, for up to {span_s:g} s")
        given = {key: value for key, value in login.items() if value}
        yield "mqtt", sensors.listen_mqtt(arguments.mqtt, arguments.topic, given, span_s)


def _lasting_name(port: str) -> str:
    """Return a name that still leads to the device from another folder, and after it is plugged in again."""
    if not port or "://" in port:
        return port
    same = (each.name for each in find_ports() if os.path.realpath(each.name) == port)
    return next(same, str(Path(port).absolute()))


def _show(name: str, draft: Draft) -> None:
    how = f' as "{draft.keys["format"]}"' if "format" in draft.keys else ""
    _say(f"Read {len(draft.values)} series{how}:")
    fields = {key: Field(unit=unit) for key, unit in draft.units.items()}
    shown = list(draft.values.items())[:_SHOWN_VALUES]
    width = max(len(field) for field, _ in shown)
    for field, value in shown:
        unit = (find_field(fields, field) or Field()).unit or draft.sent_units.get(field, "")
        reading = "cannot be read" if math.isnan(value) else f"{value:.10g} {unit}"
        _say(f"  {name}.{field:{width}}  {reading}".rstrip())
    if len(draft.values) > len(shown):
        _say(f"  and {len(draft.values) - len(shown):,} more")
    for note in draft.notes:
        _say(note[:200])


def _say(text: str) -> None:
    print(printable(text), flush=True)
