"""`edgewatch unusual` lists the most unusual moments of a recording. It needs no model and no config."""

import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from edgewatch.agent.block import Block
from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings
from edgewatch.config.binding import Location
from edgewatch.config.options import add_options, from_options
from edgewatch.detectors.unusual import Moment, unusual_moments
from edgewatch.transports.messages.text import as_time, printable
from edgewatch.workbench.recordings import WholeRecording

_MOST_MOMENTS = 1000


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the recording")
    parser.add_argument("--top", type=int, default=10, metavar="N", help="how many to list (default: 10)")
    parser.add_argument("--json", action="store_true", help="print one JSON object a moment")
    add_options(parser, ReadSettings, "reading the recording")


def run(arguments: Namespace) -> None:
    if not 1 <= arguments.top <= _MOST_MOMENTS:
        raise InputError(f"--top must be from 1 to {_MOST_MOMENTS:,}, not {arguments.top}")
    recording = WholeRecording(arguments.file, from_options(ReadSettings, arguments)).load()
    with Location(str(arguments.file), Path()).reporting_errors():
        moments, typical = unusual_moments(recording.values, arguments.top)
    for moment in moments:
        entry = _entry(moment, recording)
        print(json.dumps(entry) if arguments.json else _line(entry))
    verdict = (
        f"a typical row's distance is {typical:.3g}" if moments else "none is more unusual than the rest"
    )
    print(f"{arguments.file}: {len(recording.times):,} rows; {verdict}", file=sys.stderr)


def _entry(moment: Moment, recording: Block) -> dict[str, Any]:
    return {
        "time": float(recording.times[moment.peak]),
        "row": moment.peak,
        "start": float(recording.times[moment.first]),
        "end": float(recording.times[moment.last]),
        "first_row": moment.first,
        "last_row": moment.last,
        "distance": moment.distance,
        "series": [
            {"name": recording.names[column], "value": value, "expected": expected}
            for column, value, expected in moment.differences
        ],
    }


def _line(entry: dict[str, Any]) -> str:
    first, last = entry["first_row"], entry["last_row"]
    rows = f"row {first}" if first == last else f"rows {first} to {last}"
    series = "; ".join("{name} is {value:.7g}, expected {expected:.7g}".format(**s) for s in entry["series"])
    return printable(f"{as_time(entry['start'])}  {rows}  {series}  [distance {entry['distance']:.3g}]")
