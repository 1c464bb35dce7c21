"""`edgewatch replay` runs a recording through the engine. Nothing is published or saved."""

import sys
import tempfile
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings
from edgewatch.agent.runtime.coverage import coverage
from edgewatch.config.files import replacing, require_distinct
from edgewatch.config.options import add_options, from_options
from edgewatch.transports.messages.text import as_json, as_line
from edgewatch.workbench.choice import DetectorChoice, add_detector_options
from edgewatch.workbench.describing import warm_up_notes
from edgewatch.workbench.playback import fresh_engine, play_through
from edgewatch.workbench.recordings import WholeRecording
from edgewatch.workbench.score_file import ScoreSpool


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the recording")
    add_detector_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object an alert, with its row")
    parser.add_argument("--scores", type=Path, metavar="OUT.csv", help="write every score of every row")
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="write a page of charts")
    add_options(parser, ReadSettings, "reading the recording")


def run(arguments: Namespace) -> None:
    if arguments.report:
        from edgewatch.workbench.report import replay_page  # Without Plotly, fail before the work.
        from edgewatch.workbench.sketch import Sketch
    choice = DetectorChoice(arguments.config, arguments.model, arguments.kind)
    for output in arguments.scores, arguments.report:
        require_distinct(output, arguments.file, *choice.files)
    if arguments.scores and arguments.report and arguments.scores.resolve() == arguments.report.resolve():
        raise InputError(f"{arguments.report}: is named for both --scores and --report. Give each its own")
    recording = WholeRecording(arguments.file, from_options(ReadSettings, arguments))
    rules = choice.rules_for(recording)
    engine = fresh_engine(
        rules, choice.maintenance, choice.units_for(recording), choice.devices_for(recording)
    )
    scored_blocks = play_through(engine, recording.blocks(), with_scores=bool(arguments.report))
    rows = firing = 0
    with ExitStack() as stack:
        file = arguments.scores and stack.enter_context(replacing(arguments.scores))
        spool = ScoreSpool(stack.enter_context(tempfile.TemporaryFile())) if file else None
        if report := arguments.report and stack.enter_context(replacing(arguments.report)):
            sketch = Sketch(arguments.file.name, recording.names, rules)
            scored_blocks = sketch.following(scored_blocks)
        for scored in scored_blocks:
            for row, alert in scored.alerts:
                recording.progress.clear()
                print(as_json(alert, row=row) if arguments.json else as_line(alert, f"row {row}"))
                firing += alert.state == "firing"
            if spool:
                spool.add(scored.block.times, engine.scores(complete=True))
            rows += len(scored.block.times)
        if spool:
            spool.write_csv(file)
        if report:
            report.write(replay_page(sketch))
    for note in warm_up_notes(coverage(engine, recording.names)):
        print(f"{arguments.file}: {note}", file=sys.stderr)
    print(f"{arguments.file}: {rows:,} rows, {firing:,} firing alert{'s' * (firing != 1)}", file=sys.stderr)
