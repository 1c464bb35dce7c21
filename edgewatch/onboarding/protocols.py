"""This module tells whether some bytes are in a device's own protocol, which needs only its `format`."""

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.onboarding.draft import Draft
from edgewatch.onboarding.wire import Guess

_PROTOCOLS = {"vedirect": "Victron's VE.Direct", "dsmr": "a smart meter's P1 telegrams", "nmea": "NMEA 0183"}


def guess_protocol(data: bytes) -> Guess | None:
    """Return how to read these bytes, if a protocol finds readings in them. They may begin anywhere."""
    for name, title in _PROTOCOLS.items():
        if records := FORMATS[name](FormatSettings()).feed(data).records:
            values = {field: value for record in records for field, value in record.samples.items()}
            meanings = {field: FORMATS[name].meaning(field) for field in values}
            units = {field: meaning.unit for field, meaning in meanings.items() if meaning and meaning.unit}
            draft = Draft(keys={"format": name}, values=values, units=units, notes=[f"It sent {title}."])
            return Guess(draft, max(sum(field in each.samples for each in records) for field in values))
    return None
