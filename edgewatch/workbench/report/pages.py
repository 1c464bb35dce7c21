"""This module puts together the pages of `replay`, `evaluate` and `train`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from edgewatch.agent.block import Block
from edgewatch.agent.values.names import distinct
from edgewatch.config.files import replacing
from edgewatch.detectors.core.settings import Model
from edgewatch.detectors.trajectory.training import Study
from edgewatch.progress import Progress
from edgewatch.workbench.choice import model_rule
from edgewatch.workbench.evaluation.summary import Summary
from edgewatch.workbench.evaluation.tables import tables
from edgewatch.workbench.playback import play
from edgewatch.workbench.report.curves import curves
from edgewatch.workbench.report.cuts import cuts
from edgewatch.workbench.report.html import folded, grid, page, table, tag
from edgewatch.workbench.report.plane import plane
from edgewatch.workbench.report.signals import alerts, headline, time_charts
from edgewatch.workbench.report.space import space
from edgewatch.workbench.sketch import Sketch

_SERIES_TO_A_PAGE = 64
_FEWEST_SERIES = 2
_MOST_SPACES = 4
_MOST_TRAILS = 12
"""These limits bound what a page draws. Higher ones show more, but make it larger and slower to open."""
_BLOCK_ROWS = 4096


def replay_page(sketch: Sketch) -> str:
    parts = tag("p", f"{headline(sketch)}."), _recording(sketch, _SERIES_TO_A_PAGE, "h2")
    return page(f"Replay of {sketch.title}", parts)


def evaluation_page(files: Sequence[Summary], total: Summary, sketches: Sequence[Sketch]) -> str:
    shown = [tag("h2", title) + table(rows) for title, rows in tables(files, total)]
    parts = shown
    if "curves" in total:
        incidents, rows, *small = shown
        parts = [incidents, tag("h2", "Every threshold"), curves(total), grid(small, 18), rows]
    evaluated = sketches[0].title if len(sketches) == 1 else f"{len(sketches)} recordings"
    return page(f"Evaluation of {evaluated}", [*parts, *_recordings(sketches, opened=1)])


def write_training_report(
    path: Path,
    type_name: str,
    model: Model,
    recordings: list[Block],
    titles: list[str],
    findings: Sequence[str],
    study: Study[Any] | None,
) -> None:
    """Show what training found, and how the model scores the recordings that it was trained on."""
    sketches = []
    progress = Progress("scoring for the report")
    done = 0
    rows = sum(len(recording.times) for recording in recordings)
    for recording, title in zip(recordings, distinct(titles), strict=True):
        rules = [model_rule(type_name, model, recording.names)]
        sketches.append(sketch := Sketch(title, recording.names, rules))
        for scored in sketch.following(play(rules, _in_blocks(recording))):
            done += len(scored.block.times)
            progress.show(done / rows)
    progress.clear()
    parts = [tag("p", "These are the recordings that it learned from. Evaluate it on others.")]
    parts += [tag("p", sentence) for sentence in findings]
    if study and len(study.cycles) > 1:
        parts += [tag("h2", "The cycles"), *cuts(study, recordings, titles)]
    trails = {sketch.title: trail for sketch in sketches[:_MOST_TRAILS] for trail in sketch.trails.values()}
    if trails:
        parts += [tag("h2", "The model"), space(next(iter(trails.values())).model, trails)]
    for sketch in sketches:
        sketch.trails.clear()  # They are drawn together above.
    with replacing(path) as file:
        file.write(page(f"Training of the {type_name} model", [*parts, *_recordings(sketches, opened=3)]))


def _recordings(sketches: Sequence[Sketch], opened: int) -> Iterator[str]:
    yield tag("h2", "Recordings")
    most_series = max(_SERIES_TO_A_PAGE // len(sketches), _FEWEST_SERIES)
    for number, sketch in enumerate(sketches):
        markup = _recording(sketch, most_series, "h3")
        yield folded(f"{sketch.title}: {headline(sketch)}", markup, is_open=number < opened)


def _recording(sketch: Sketch, most_series: int, heading: str) -> str:
    parts = [tag(heading, "Alerts") * bool(sketch.alerts), alerts(sketch)]
    worst_first = sorted(sketch.trails.items(), key=lambda pair: -pair[1].points()[1].max(initial=0))
    models = [
        tag(heading, f"The model ({label})") + space(trail.model, {label.partition(":")[2]: trail})
        for label, trail in worst_first[:_MOST_SPACES]
    ]
    clouds = sorted(sketch.clouds.items(), key=lambda pair: -pair[1].anomalies[:, 1].max(initial=0))
    models += [
        tag(heading, f"The samples ({label if len(clouds) > 1 else label.partition(':')[0]})")
        + plane(cloud, sketch)
        for label, cloud in clouds[:_MOST_SPACES]
    ]
    signals = [tag(heading, "Signals and scores"), time_charts(sketch, most_series)]
    return "".join(parts + (signals + models if len(sketch.names) == 1 else models + signals))


def _in_blocks(recording: Block) -> Iterator[Block]:
    for start in range(0, len(recording.times), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        yield Block(recording.names, recording.times[rows], recording.values[rows])
