"""A recording is run through a config's detectors, a model's detector, or the default set."""

import glob
import sys
from argparse import ArgumentParser
from collections.abc import Callable, Iterable
from pathlib import Path

from edgewatch.agent.engine import Rule
from edgewatch.agent.engine.devices import DeviceMonitor
from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.notes import listing
from edgewatch.agent.traits import AVAILABILITY
from edgewatch.config.binding import Location
from edgewatch.config.config import load_config
from edgewatch.config.files import read_toml
from edgewatch.config.models import read_model
from edgewatch.config.options import add_config_option
from edgewatch.config.rules import bind_rule
from edgewatch.detectors.core.settings import Model
from edgewatch.workbench.kinds import GivenKinds, add_kind_option
from edgewatch.workbench.recordings import WholeRecording


def add_detector_options(parser: ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--model", type=Path, metavar="FILE", help="a model that `edgewatch train` wrote")
    add_kind_option(parser)


def model_rule(type_name: str, model: Model, names: tuple[str, ...]) -> Rule:
    """A model applies to the columns that it was trained on, or else to all of these."""
    table = {
        "type": type_name,
        "model": model,
        "series": list(map(glob.escape, _trained_columns(model, names) or names)),
    }
    return bind_rule(table, Location("--model", Path()))


def _trained_columns(model: Model, names: tuple[str, ...]) -> tuple[str, ...]:
    return model.series if set(model.series) <= set(names) else ()


class DetectorChoice:
    """This holds the detectors that `-c`, `--model` and `--kind` chose, and fits them to each recording."""

    def __init__(self, config: Path | None, model: Path | None, kinds: Iterable[str] | None) -> None:
        self.kinds = GivenKinds(kinds or ())
        loaded = load_config(config)
        self._rules = list(map(self.kinds.applied_to, loaded.rules)) if config or not model else []
        self.maintenance = loaded.maintenance
        self._unit_of = loaded.unit_of
        self._device_of = loaded.recorded_device_of
        self._model = read_model(model) if model else None
        self.files = [path for path in (config, model) if path]
        """The choice was read from these files, so no output may replace them."""
        if config:
            tables = read_toml(config).get("detector", [])
            tables += [table["confirm"] for table in tables if "confirm" in table]
            named = (table.get(key) for table in tables for key in ("model", "positions"))
            self.files += [loaded.location.resolve(name) for name in named if isinstance(name, str)]

    def rules_for(self, recording: WholeRecording) -> list[Rule]:
        self.kinds.require_matches([recording.names])
        rules = [*self._rules, *self._model_rules(recording)]
        idle = [rule for rule in rules if not any(map(rule.matches, recording.names))]
        if len(idle) == len(rules):
            raise InputError(
                f'{recording.path}: no detector watches any of its columns. Set "series" to match one of: '
                + ", ".join(recording.names[:20])
            )
        for rule in idle:
            print(
                f"{recording.path}: no column matches {', '.join(rule.series)} ({rule.name})", file=sys.stderr
            )
        given = filter(self.kinds.kind_of, recording.names)
        if unheeded := [name for name in given if not any(r.is_auto and r.matches(name) for r in rules)]:
            note = f"--kind is for the default set, which does not watch {listing(unheeded)}"
            print(f"{recording.path}: {note}", file=sys.stderr)
        return rules

    def units_for(self, recording: WholeRecording) -> Callable[[str], str | None]:
        """A unit in the config overrules the file's."""
        return lambda series: self._unit_of(series) or recording.units.get(series)

    def devices_for(self, recording: WholeRecording) -> DeviceMonitor | None:
        """A lone device has no other to show that its source is alive, so it needs no monitor."""
        devices = set(map(self._device_of, recording.names)) - {None}
        is_needed = len(devices) > 1 or any(name.endswith(AVAILABILITY) for name in recording.names)
        return DeviceMonitor(self._device_of) if is_needed else None

    def _model_rules(self, recording: WholeRecording) -> list[Rule]:
        if self._model is None:
            return []
        (type_name, model), names = self._model, recording.names
        if not _trained_columns(model, names) and len(names) != max(len(model.series), 1):
            raise InputError(
                f"{recording.path}: the model is of {', '.join(model.series)}, which this file lacks. "
                f"Choose from {', '.join(names[:20])} with --columns"
            )
        return [model_rule(type_name, model, names)]
