"""`edgewatch replay`: runs a recording through the engine. Nothing is published or saved."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from agent.engine import Engine
from agent.recording import ReadSettings
from edgewatch.config.files import replacing, require_distinct
from edgewatch.config.options import add_options, from_options
from edgewatch.workbench.choice import Choice, add_detector_options
from edgewatch.workbench.recordings import CsvWriter, WholeRecording
from transports.text import as_json, as_line


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the recording")
    add_detector_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object an alert, with its row")
    parser.add_argument("--scores", type=Path, metavar="OUT.csv", help="write every score of every row")
    add_options(parser, ReadSettings, "reading the recording")


def run(arguments: Namespace) -> None:
    require_distinct(arguments.scores, arguments.file, arguments.config, arguments.model)
    choice = Choice(arguments.config, arguments.model)
    recording = WholeRecording(arguments.file, from_options(ReadSettings, arguments))
    engine = Engine(choice.rules_for(recording), epoch="replay")
    rows = firing = 0
    with ExitStack() as stack:
        file, writer = arguments.scores and stack.enter_context(replacing(arguments.scores)), None
        for block in recording.blocks():
            for row, alert in engine.feed(block):
                recording.progress.clear()
                print(
                    as_json(alert, row=rows + row) if arguments.json else as_line(alert, f"row {rows + row}")
                )
                firing += alert.state == "firing"
            if file:
                labels, columns = zip(*engine.scores(), strict=True)
                writer = writer or CsvWriter(file, labels)
                writer.write(block.times, np.column_stack(columns))
            rows += len(block.times)
    print(f"{arguments.file}: {rows:,} rows, {firing:,} firing alert{'s' * (firing != 1)}", file=sys.stderr)
