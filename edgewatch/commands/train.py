"""`edgewatch train` learns a model and its threshold from recordings."""

import dataclasses
import importlib
import pkgutil
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from edgewatch.agent.block import Block
from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings
from edgewatch.config.binding import Location
from edgewatch.config.files import require_distinct
from edgewatch.config.models import write_model
from edgewatch.config.options import add_options, from_options
from edgewatch.detectors import DETECTORS, TRAINED
from edgewatch.detectors.kernels import Matrix
from edgewatch.workbench.evaluation.tables import as_text, printable
from edgewatch.workbench.labels import read_labels
from edgewatch.workbench.recordings import WholeRecording
from edgewatch.workbench.training.auto.comparison import Candidate, compare
from edgewatch.workbench.training.auto.text import comparison_table, conclusions
from edgewatch.workbench.training.findings import cycle_findings, event_findings, mode_findings, row_findings

_SUPERVISED = ("signature",)
_AUTO = "auto"


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(labels=None)
    types = parser.add_subparsers(dest="type", metavar="TYPE", required=True)
    for name in _AUTO, *TRAINED:
        summary = "try the methods that suit, and keep the best" if name == _AUTO else f"a model for `{name}`"
        add = (subparser := types.add_parser(name, help=summary)).add_argument
        if name in _SUPERVISED:
            add("files", nargs=1, type=Path, metavar="FILE", help="a recording with events and look-alikes")
            add("--labels", type=Path, required=True, metavar="FILE", help="when its real events happened")
        else:
            add("files", nargs="+", type=Path, metavar="FILE", help="recordings of good running")
        add("-o", "--output", type=Path, required=True, metavar="MODEL.toml")
        add("--report", type=Path, metavar="OUT.html", help="also write a page that shows the model")
        if name != _AUTO:
            add_options(subparser, pkgutil.resolve_name(DETECTORS[name]).Training, "training")
        add_options(subparser, ReadSettings, "reading the recordings")


def run(arguments: Namespace) -> None:
    files, output, report = arguments.files, arguments.output, arguments.report
    for path in output, report:
        require_distinct(path, *files, arguments.labels)
    if report and report.resolve() == output.resolve():
        raise InputError(f"{report}: is the model's path too. Choose another for --report")
    # Without Plotly, fail before the work.
    pages = importlib.import_module("edgewatch.workbench.report") if report else None
    type_name, reading = arguments.type, from_options(ReadSettings, arguments)
    method = None if type_name == _AUTO else pkgutil.resolve_name(DETECTORS[type_name])
    options = from_options(method.Training, arguments) if method else None
    recordings = [WholeRecording(path, reading).load() for path in files]
    first = recordings[0]
    if method.subject == "group" if method else any(len(each.names) > 1 for each in recordings):
        recordings = [_ordered(*pair, first.names) for pair in zip(recordings, files, strict=True)]
    labels = read_labels(arguments.labels, files[0], first.times, reading) if arguments.labels else None
    titles, study = _titles(files), None
    values = [recording.values for recording in recordings]
    with Location(", ".join(map(str, files)), Path()).reporting_errors():
        if method is None:
            best = _choose(values)
            type_name, method, options = best.type_name, best.method, best.options
        if labels is not None:
            model = method.train(first.times, first.values, labels.incidents, options, labels.first_row)
            findings = list(event_findings(first, len(labels.incidents)))
        elif hasattr(method, "study"):
            study = method.study(values, options)
            model, findings = study.model, list(cycle_findings(method, study, titles))
        elif type_name == "modes":
            model = method.train(values, options, first.names)
            findings = [*mode_findings(model, first.names), *row_findings(recordings)]
        else:
            model, findings = method.train(values, options), list(row_findings(recordings))
    model = dataclasses.replace(model, series=first.names)
    write_model(output, type_name, model)
    print(f"{output}: a model for `{type_name}`, with threshold {model.threshold:g}", file=sys.stderr)
    for sentence in findings:
        print(printable(sentence), file=sys.stderr)
    if pages:
        pages.write_training_report(report, type_name, model, recordings, titles, findings, study)


def _choose(recordings: list[Matrix]) -> Candidate:
    """Compare the methods, print how they did, and return the best."""
    comparison = compare(recordings)
    print(as_text(comparison_table(comparison)), *conclusions(comparison), sep="\n", flush=True)
    return comparison.best.candidate


def _titles(files: list[Path]) -> list[str]:
    """Return the files' names, or their paths if the names would not tell them apart."""
    names = [path.name for path in files]
    return names if len(set(names)) == len(names) else [str(path) for path in files]


def _ordered(recording: Block, path: Path, names: tuple[str, ...]) -> Block:
    if missing := [name for name in names if name not in recording.names]:
        raise InputError(
            f"{path}: lacks {', '.join(missing[:20])}, which the first file has. "
            "Choose the columns that all files share with --columns"
        )
    return recording.spread(names)
