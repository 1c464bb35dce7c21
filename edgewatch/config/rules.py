"""Reads a `[[detector]]` table."""

import pkgutil
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from agent.engine import Rule
from detectors import DETECTORS, episodes
from detectors.filters import Program
from edgewatch.config.binding import Place, bind_all, choose_type

DEFAULT_SET = "auto"


@dataclass(frozen=True, kw_only=True)
class Common:
    type: Annotated[str, "The method, or `auto` for the default set."]
    name: Annotated[str | None, "What alerts call this detector. Default: its type."] = None
    series: Annotated[tuple[str, ...], "Globs of the series to watch."] = ("*",)
    features: Annotated[dict[str, str], "Named filter chains to score in place of the samples."] = field(
        default_factory=dict
    )

    def __post_init__(self) -> None:
        if self.name is not None and not re.fullmatch(r"[\w. -]{1,32}", self.name):
            raise ValueError('"name" must be 1 to 32 letters, digits, spaces, "_", "." or "-"')
        if not self.series or not all(self.series):
            raise ValueError('"series" must hold a name or a glob, such as "host.cpu.*"')
        Program(self.features)


def bind_rule(table: Mapping[str, Any], place: Place) -> Rule:
    name = choose_type(table, [DEFAULT_SET, *DETECTORS], place)
    place = Place(f"{place.label} ({name})", place.folder)
    name = "novelty" if name == DEFAULT_SET else name
    kind = pkgutil.resolve_name(DETECTORS[name])
    common, episode, settings = bind_all([Common, episodes.Settings, kind.Settings], table, place)
    return Rule(
        name=common.name or name,
        kind=kind,
        settings=settings,
        series=common.series,
        features=common.features,
        episode=episode,
    )
