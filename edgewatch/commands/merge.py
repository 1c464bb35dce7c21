"""`edgewatch merge` makes one `modes` model from those that several nodes trained or learned."""

import dataclasses
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edgewatch.agent.errors import InputError
from edgewatch.agent.state.file import is_state_file, read_state
from edgewatch.config.binding import Location
from edgewatch.config.files import require_distinct
from edgewatch.config.models import read_model, write_model
from edgewatch.detectors.core.records import as_records, parse, record
from edgewatch.detectors.modes.lattice import to_model
from edgewatch.detectors.modes.merging import aligned, merge
from edgewatch.detectors.modes.model import ModesModel


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="a `modes` model, or an agent's state.bin"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.toml")


def run(arguments: Namespace) -> None:
    files, output = arguments.files, arguments.output
    require_distinct(output, *files)
    models: list[ModesModel] = []
    for path in files:
        found = _learned(path) if is_state_file(path) else [_trained(path)]
        with Location(str(path), Path()).reporting_errors():
            for model in found:
                models.append(aligned(model, models[0] if models else model))
    with Location(str(output), Path()).reporting_errors():
        merged = merge(models)
    write_model(output, "modes", merged)
    summary = f"{len(merged.mode):,} mode{'s' * (len(merged.mode) != 1)} from {merged.mode[0].rows:,} rows"
    print(f"{output}: a model for `modes`, with {summary}", file=sys.stderr)


def _trained(path: Path) -> ModesModel:
    type_name, model = read_model(path)
    if not isinstance(model, ModesModel):
        raise InputError(
            f'{path}: holds a model for "{type_name}", and only those for "modes" can be merged. '
            "Train one model on all the recordings instead"
        )
    return model


def _learned(path: Path) -> list[ModesModel]:
    """Return a model for each group that a `modes` detector of an agent has learned."""
    try:
        monitors = read_state(path)["learned"]
        saved = [each for key in monitors if key.startswith("modes ") for each in monitors[key].values()]
        models = [model for each in saved for model in _groups(each["subjects"], each["learned"])]
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: the saved state is damaged. Copy it from its node again") from error
    if not models:
        raise InputError(
            f'{path}: no "modes" detector has learned anything here. One with "features" does not count'
        )
    return models


def _groups(subjects: Mapping[str, Any], learned: Mapping[str, Any]) -> Iterator[ModesModel]:
    if "features" in learned:
        return
    layout = parse(learned["fields"]["state"], record())
    groups = as_records(np.array(learned["state"], np.float64), layout)
    for (prefix, series), group in zip(subjects.items(), groups, strict=True):
        if group["head"]["modes"] and all(series):
            names = tuple(name.removeprefix(prefix) for name in series[: len(group["series"])])
            yield dataclasses.replace(to_model(group), series=names)
