"""This module reads a `[[detector]]` or `[[collector.detector]]` table into a rule."""

import json
import pkgutil
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Annotated, Any

from edgewatch.agent.engine import Confirm, Rule, auto
from edgewatch.agent.telemetry.settings import VitalsSettings
from edgewatch.collector.comparison.rule import RESERVED_NAMES, FleetRule
from edgewatch.config.binding import Location, bind_all, choose_type
from edgewatch.config.files import read_text
from edgewatch.config.models import load_model_setting
from edgewatch.config.schema import keys
from edgewatch.detectors import COMPARING, DETECTORS
from edgewatch.detectors.core import episodes
from edgewatch.detectors.core.filters import Program
from edgewatch.detectors.core.members import WILDCARD

DEFAULT_SET = auto.NAME


@dataclass(frozen=True, kw_only=True)
class DetectorKeys:
    """Every `[[detector]]` takes these keys, whatever its type."""

    type: Annotated[str, "The method, or `auto` for the default set."]
    name: Annotated[str | None, "What alerts call this detector. Default: its type."] = None
    series: Annotated[tuple[str, ...], "Globs of the series to watch."] = ("*",)

    def __post_init__(self) -> None:
        if self.name is not None and not re.fullmatch(r"[\w\u0300-\u036f. -]{1,32}", self.name):
            raise ValueError('"name" must be 1 to 32 letters, digits, spaces, "_", "." or "-"')
        if not self.series or not all(self.series):
            raise ValueError('"series" must hold a name or a glob, such as "host.cpu.*"')


@dataclass(frozen=True, kw_only=True)
class FleetDetectorKeys(DetectorKeys):
    """Every `[[collector.detector]]` takes these keys."""

    type: Annotated[str, "The method: `entropy`, `hbmix` or `scan`."]
    series: Annotated[tuple[str, ...], "The vitals to compare. What a wildcard matches is a mote."] = (
        VitalsSettings.series
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.name in RESERVED_NAMES:
            raise ValueError(f'the collector\'s own alerts are called "{self.name}". Choose another "name"')


@dataclass(frozen=True, kw_only=True)
class FeatureKeys:
    """Every method takes this key. The default set does not."""

    features: Annotated[dict[str, str], "Named filter chains to score in place of the samples."] = field(
        default_factory=dict
    )

    def __post_init__(self) -> None:
        Program(self.features)


@dataclass(frozen=True, kw_only=True)
class ConfirmKeys:
    """Only the first detector takes this key, so confirmations do not nest."""

    confirm: Annotated[dict[str, Any], "A second detector, which must agree before this one alerts."] = field(
        default_factory=dict
    )


@dataclass(frozen=True, kw_only=True)
class WithinKeys:
    """Only the confirming detector takes this key."""

    within: Annotated[timedelta, "In `confirm`: how long its alarm stays valid."] = timedelta(seconds=30)


def bind_rule(table: Mapping[str, Any], location: Location) -> Rule:
    name = choose_type(table, [DEFAULT_SET, *DETECTORS], location)
    location = Location(f"{location.label} ({name})", location.folder)
    if name == DEFAULT_SET:
        common, confirming, settings = bind_all([DetectorKeys, ConfirmKeys, auto.Settings], table, location)
        leader = pkgutil.resolve_name(DETECTORS["novelty"])
        rule = Rule(
            name=common.name or name,
            method=leader,
            settings=settings,
            series=common.series,
            identity=f"{name} {common.name or name}",
            is_auto=True,
        )
    else:
        rule, confirming = _bind_method(name, table, ConfirmKeys, location)
    if not confirming.confirm:
        return rule
    location = location.within("confirm")
    second_table = {"series": list(rule.series)} | confirming.confirm
    second, options = _bind_method(
        choose_type(second_table, DETECTORS, location), second_table, WithinKeys, location
    )
    same_series = (
        "series" not in confirming.confirm and rule.method.subject == second.method.subject == "series"
    )
    return replace(rule, confirm=Confirm(second, options.within, same_series))


def bind_fleet_rule(table: Mapping[str, Any], location: Location) -> FleetRule:
    name = choose_type(table, COMPARING, location)
    method = pkgutil.resolve_name(DETECTORS[name])
    location = Location(f"{location.label} ({name})", location.folder)
    common, episode, settings = bind_all(
        [FleetDetectorKeys, episodes.Settings, method.Settings], table, location
    )
    return FleetRule(
        name=common.name or name,
        method=method,
        settings=settings,
        series=common.series,
        episode=episode,
        identity=_identity(table, method, location),
    )


def _identity(table: Mapping[str, Any], method: Any, location: Location) -> str:
    """Return the key under which a rule's learned state is saved.

    It is made from the config keys as written, so a key added by a later release does not change it.
    """
    learned = {"type", "name", "series", "features", *(key.name for key in keys(method.Settings))}
    if isinstance(table.get("positions"), str):
        from edgewatch.config.positions import read_positions

        table = {**table, "positions": read_positions(location.resolve(table["positions"]))}
    text = json.dumps({key: table[key] for key in learned & table.keys()}, sort_keys=True, default=repr)
    model = read_text(location.resolve(table["model"])) if isinstance(table.get("model"), str) else ""
    return f"{table['type']} {zlib.crc32((text + model).encode()):08x}"


def _bind_method(
    name: str, table: Mapping[str, Any], extra_keys: Any, location: Location
) -> tuple[Rule, Any]:
    """Bind one method's table. Return its rule, and the keys of the dataclass `extra_keys`."""
    method = pkgutil.resolve_name(DETECTORS[name])
    parts = [DetectorKeys, FeatureKeys, episodes.Settings, method.Settings, extra_keys]
    common, filtering, episode, settings, extra = bind_all(parts, table, location, load_model_setting)
    rule = Rule(
        name=common.name or name,
        method=method,
        settings=settings,
        series=common.series,
        features=filtering.features,
        episode=episode,
        identity=_identity(table, method, location),
    )
    if rule.trained_on and len(rule.features) > 1:
        raise location.error('its model has one dimension for each series. Give at most one of "features"')
    if method.one_dimension and len(rule.features) > 1:
        raise location.error('it compares one kind of value. Give at most one of "features"')
    if method.one_dimension and len(rule.series) > 1 and all(map(WILDCARD.search, rule.series)):
        raise location.error('it compares one kind of series. Give "series" one pattern, or a list of names')
    return rule, extra
