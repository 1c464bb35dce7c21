"""`edgewatch train`: learns a model and its threshold from good recordings."""

import dataclasses
import pkgutil
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from agent.recording import ReadSettings
from detectors import DETECTORS, TRAINED
from edgewatch.config.binding import Place
from edgewatch.config.files import require_distinct
from edgewatch.config.models import write_model
from edgewatch.config.options import add_options, from_options
from edgewatch.workbench.recordings import WholeRecording


def configure(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="type", metavar="TYPE", required=True)
    for name in TRAINED:
        subparser = kinds.add_parser(name, help=f"a {name} model")
        subparser.add_argument(
            "files", nargs="+", type=Path, metavar="FILE", help="recordings of good running"
        )
        subparser.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.toml")
        add_options(subparser, pkgutil.resolve_name(DETECTORS[name]).Training, "training")
        add_options(subparser, ReadSettings, "reading the recordings")


def run(arguments: Namespace) -> None:
    require_distinct(arguments.output, *arguments.files)
    kind = pkgutil.resolve_name(DETECTORS[arguments.type])
    options, reading = from_options(kind.Training, arguments), from_options(ReadSettings, arguments)
    recordings = [WholeRecording(path, reading).load() for path in arguments.files]
    with Place(", ".join(map(str, arguments.files)), Path()).blamed():
        model = kind.train([recording.values for recording in recordings], options)
    write_model(arguments.output, arguments.type, dataclasses.replace(model, series=recordings[0].names))
    print(f"{arguments.output}: a {arguments.type} model with threshold {model.threshold:g}", file=sys.stderr)
