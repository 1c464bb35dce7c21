"""`edgewatch evaluate` judges detectors against labelled recordings, or against faults that it plants."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings
from edgewatch.agent.recording.notes import listing
from edgewatch.config.files import replacing, require_distinct
from edgewatch.config.options import add_options, from_options
from edgewatch.config.schema import keys
from edgewatch.detectors.kernels import Vector
from edgewatch.workbench.choice import DetectorChoice, add_detector_options
from edgewatch.workbench.evaluation.summary import EvaluationSettings, Run, summarise
from edgewatch.workbench.evaluation.tables import as_text, tables
from edgewatch.workbench.injection.survey import Figures, InjectionSettings, Survey
from edgewatch.workbench.injection.text import survey_text
from edgewatch.workbench.labels import LabelFile, Labels, marked_labels
from edgewatch.workbench.parallel import run_all
from edgewatch.workbench.playback import fresh_engine, play_through
from edgewatch.workbench.recordings import WholeRecording, recordings_in
from edgewatch.workbench.sketch import Sketch


class _Played(NamedTuple):
    """This is what a worker keeps of one recording."""

    times: Vector
    scores: Vector
    """Each row has its highest."""
    alert_rows: list[int]
    marked: Labels | None
    """These come from `--label-column`."""
    sketch: Sketch | None


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    labels = parser.add_mutually_exclusive_group()
    labels.add_argument("--labels", type=Path, metavar="FILE", help="the incidents, as CSV or JSON")
    labels.add_argument("--label-column", metavar="NAME", help="a column that is 1 in an incident, else 0")
    labels.add_argument(
        "--inject", action="store_true", help="plant faults in healthy recordings, and report which are found"
    )
    add_detector_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, with the curves")
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="write a page of charts")
    add_options(parser, EvaluationSettings, "judging")
    add_options(parser, InjectionSettings, "planting faults, with --inject")
    add_options(parser, ReadSettings, "reading the recordings")


def run(arguments: Namespace) -> None:
    if arguments.inject:
        if unfit := _given(EvaluationSettings, arguments) + ["--report"] * bool(arguments.report):
            raise InputError(f"--inject cannot go with {', '.join(unfit)}. Leave one or the other out")
        _inject(arguments)
    elif unfit := _given(InjectionSettings, arguments):
        raise InputError(f"add --inject to use {', '.join(unfit)}")
    else:
        _judge(arguments)


def _given(settings: type, arguments: Namespace) -> list[str]:
    """Return the options of these settings that are on the command line."""
    given = (key for key in keys(settings) if getattr(arguments, key.attribute) is not None)
    return [f"--{key.name.replace('_', '-')}" for key in given]


def _inject(arguments: Namespace) -> None:
    settings = from_options(InjectionSettings, arguments)
    reading = from_options(ReadSettings, arguments)
    choice = DetectorChoice(arguments.config, arguments.model, arguments.kind)
    paths = _find_recordings(arguments.files, None)
    _check_kinds(choice, paths, reading)
    surveys = list[Figures]()
    for path, title in zip(paths, _titles(paths), strict=True):
        recording = WholeRecording(path, reading)
        rules = choice.rules_for(recording)
        survey = Survey(title, recording.load(), fresh_engine(rules, choice.maintenance), settings)
        surveys.append(survey.run())
        if not arguments.json:
            print("\n" * (len(surveys) > 1) + survey_text(surveys[-1]), flush=True)
    if arguments.json:
        print(json.dumps({"files": surveys}, allow_nan=False))


def _judge(arguments: Namespace) -> None:
    if arguments.report:
        from edgewatch.workbench.report import evaluation_page  # Without Plotly, fail before the work.
    settings, reading = from_options(EvaluationSettings, arguments), from_options(ReadSettings, arguments)
    choice = DetectorChoice(arguments.config, arguments.model, arguments.kind)
    label_file = LabelFile(arguments.labels, reading) if arguments.labels else None
    paths = _find_recordings(arguments.files, label_file)
    require_distinct(arguments.report, *paths, arguments.labels, *choice.files)
    _check_kinds(choice, paths, reading)
    with ExitStack() as stack:
        report = arguments.report and stack.enter_context(replacing(arguments.report))
        titles = _titles(paths)
        jobs = [partial(_play, *pair, arguments, choice) for pair in zip(paths, titles, strict=True)]
        runs, sketches = list[Run](), list[Sketch]()
        for path, played in zip(paths, run_all("evaluating", jobs), strict=True):
            labels = label_file.labels_for(path, played.times) if label_file else played.marked
            runs.append(Run(played.times, played.scores, played.alert_rows, labels, settings))
            if played.sketch:
                sketches.append(played.sketch)
            if played.sketch and labels:
                played.sketch.judge(played.times, labels.first_row, runs[-1].matches)
        if label_file:
            label_file.check_use()
        total = summarise(runs, settings, with_curves=True)
        files = [{"file": t} | summarise([one], settings) for t, one in zip(titles, runs, strict=True)]
        if report:
            report.write(evaluation_page(files, total, sketches))
    if arguments.json:
        print(json.dumps({"files": files, "total": total}, allow_nan=False))
    else:
        print(*map(as_text, tables(files, total)), sep="\n\n")


def _check_kinds(choice: DetectorChoice, paths: list[Path], reading: ReadSettings) -> None:
    """Among several recordings, each `--kind` need fit only one. A single one is checked when it is read."""
    if len(paths) > 1:
        choice.kinds.require_matches(WholeRecording(path, reading).names for path in paths)


def _play(
    path: Path, title: str, arguments: Namespace, choice: DetectorChoice, show_share: Callable[[float], None]
) -> _Played:
    recording = WholeRecording(path, from_options(ReadSettings, arguments), arguments.label_column)
    recording.report_progress_to(show_share)
    rules = choice.rules_for(recording)
    engine = fresh_engine(rules, choice.maintenance, choice.units_for(recording))
    scored_blocks = play_through(engine, recording.blocks())
    sketch = Sketch(title, recording.names, rules) if arguments.report else None
    times, scores, alert_rows = [], [], []
    for scored in sketch.following(scored_blocks) if sketch else scored_blocks:
        times.append(scored.block.times)
        scores.append(scored.highest())
        alert_rows += [row for row, alert in scored.alerts if alert.state == "firing"]
    marked = marked_labels(recording.marks()) if arguments.label_column else None
    return _Played(np.concatenate(times), np.concatenate(scores), alert_rows, marked, sketch)


def _find_recordings(given: list[Path], labels: LabelFile | None) -> list[Path]:
    """Return the recordings in these files and folders, each once, in the order given."""
    found: dict[Path, Path] = {}
    for path in given:
        for recording in _in_folder(path, labels) if path.is_dir() else [path]:
            if labels and recording.exists():
                labels.require(recording)
            found.setdefault(recording.resolve(), recording)
    return list(found.values())


def _in_folder(folder: Path, labels: LabelFile | None) -> list[Path]:
    paths = [path for path in recordings_in(folder) if not (labels and path.samefile(labels.path))]
    if not paths:
        raise InputError(f"{folder}: holds no .csv, .tsv, .txt, .dat, .log or .jsonl file. Name the files")
    if labels and (covered := list(filter(labels.covers, paths))) and covered != paths:
        others = listing(path.name for path in paths if path not in covered)
        print(f"{labels.path}: has no entry for these, which are left out: {others}", file=sys.stderr)
        return covered
    return paths


def _titles(paths: list[Path]) -> list[str]:
    """Return the files' names, with as much of their folders as tells them apart."""
    whole = [path.absolute() for path in paths]
    common = os.path.commonpath([path.parent for path in whole])
    return [str(path.relative_to(common)) for path in whole]
