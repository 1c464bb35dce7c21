"""This table says where each type of NMEA 0183 sentence has its measurements. Fields count from 1."""

from typing import NamedTuple

from edgewatch.agent.traits import Meaning


class Quantity(NamedTuple):
    name: str
    at: int
    meaning: Meaning = Meaning()
    scale: float = 1.0
    scales: dict[str, float] | None = None
    """If this is given, the next field is a letter that picks the scale: a unit, or a side."""
    only_if: tuple[int, str] | None = None
    """The value counts only while this field is one of these letters."""


_ANGLE = Meaning("°", "angle")
_DEGREES = Meaning("°")
_POSITION = Meaning("°", "ignore")
"""To be somewhere new is no fault."""
_CELSIUS = Meaning("°C")
_METRES = Meaning("m")
_KNOTS = Meaning("kn")
_WIND = Meaning("m/s")
_KNOT = 1852 / 3600
_WIND_SCALES = {"M": 1.0, "N": _KNOT, "K": 1 / 3.6, "S": 0.44704}
_NORTH = {"N": 1.0, "S": -1.0}
_EAST = {"E": 1.0, "W": -1.0}
_HAS_FIX = 6, "12345"
_RELATIVE = 2, "R"
_TRUE = 2, "T"

VALIDITY = {"MWV": 5, "RMC": 2, "GLL": 6, "ROT": 2, "RPM": 5, "THS": 2}
"""In these types, a V in this field voids the sentence."""

SENTENCES: dict[str, tuple[Quantity, ...]] = {
    "MWV": (
        Quantity("wind_angle", 1, _ANGLE, only_if=_RELATIVE),
        Quantity("wind_speed", 3, _WIND, scales=_WIND_SCALES, only_if=_RELATIVE),
        Quantity("true_wind_angle", 1, _ANGLE, only_if=_TRUE),
        Quantity("true_wind_speed", 3, _WIND, scales=_WIND_SCALES, only_if=_TRUE),
    ),
    "MWD": (
        Quantity("wind_direction", 1, _ANGLE),
        Quantity("magnetic_wind_direction", 3, _ANGLE),
        Quantity("wind_speed", 5, _WIND, _KNOT),
        Quantity("wind_speed", 7, _WIND),
    ),
    "VWR": (
        Quantity("wind_angle", 1, _ANGLE, scales={"R": 1.0, "L": -1.0}),
        Quantity("wind_speed", 3, _WIND, _KNOT),
        Quantity("wind_speed", 5, _WIND),
    ),
    "MDA": (
        Quantity("pressure", 1, Meaning("hPa"), 33.8639),
        Quantity("pressure", 3, Meaning("hPa"), 1000),
        Quantity("air_temperature", 5, _CELSIUS),
        Quantity("water_temperature", 7, _CELSIUS),
        Quantity("humidity", 9, Meaning("%")),
        Quantity("dew_point", 11, _CELSIUS),
        Quantity("wind_direction", 13, _ANGLE),
        Quantity("magnetic_wind_direction", 15, _ANGLE),
        Quantity("wind_speed", 17, _WIND, _KNOT),
        Quantity("wind_speed", 19, _WIND),
    ),
    "MMB": (Quantity("pressure", 1, Meaning("hPa"), 33.8639), Quantity("pressure", 3, Meaning("hPa"), 1000)),
    "MHU": (Quantity("humidity", 1, Meaning("%")), Quantity("dew_point", 3, _CELSIUS)),
    "MTA": (Quantity("air_temperature", 1, _CELSIUS, only_if=(2, "C")),),
    "MTW": (Quantity("water_temperature", 1, _CELSIUS, only_if=(2, "C")),),
    "DPT": (Quantity("depth", 1, _METRES),),
    "DBT": (Quantity("depth", 1, _METRES, 0.3048), Quantity("depth", 3, _METRES)),
    "VHW": (Quantity("heading", 1, _ANGLE), Quantity("water_speed", 5, _KNOTS)),
    "VLW": (Quantity("total_distance", 1, Meaning("NM")), Quantity("trip_distance", 3, Meaning("NM"))),
    "VTG": (Quantity("course", 1, _ANGLE), Quantity("speed", 5, _KNOTS)),
    **dict.fromkeys(("HDG", "HDM", "HDT", "THS"), (Quantity("heading", 1, _ANGLE),)),
    "ROT": (Quantity("rate_of_turn", 1, Meaning("°/min")),),
    "RSA": (
        Quantity("rudder", 1, _DEGREES, only_if=(2, "A")),
        Quantity("port_rudder", 3, _DEGREES, only_if=(4, "A")),
    ),
    "RPM": (Quantity("speed", 3, Meaning("rpm")), Quantity("pitch", 4, Meaning("%"))),
    "GGA": (
        Quantity("latitude", 2, _POSITION, scales=_NORTH, only_if=_HAS_FIX),
        Quantity("longitude", 4, _POSITION, scales=_EAST, only_if=_HAS_FIX),
        Quantity("fix", 6),
        Quantity("satellites", 7),
        Quantity("hdop", 8, only_if=_HAS_FIX),
        Quantity("altitude", 9, _METRES, only_if=_HAS_FIX),
    ),
    "RMC": (
        Quantity("latitude", 3, _POSITION, scales=_NORTH),
        Quantity("longitude", 5, _POSITION, scales=_EAST),
        Quantity("speed", 7, _KNOTS),
        Quantity("course", 8, _ANGLE),
    ),
    "GLL": (
        Quantity("latitude", 1, _POSITION, scales=_NORTH),
        Quantity("longitude", 3, _POSITION, scales=_EAST),
    ),
    # These hold no measurement: satellites, the time, text, routes and AIS.
    **dict.fromkeys(("GSA", "GSV", "GST", "GRS", "GBS", "DTM", "ZDA", "TXT"), ()),
    **dict.fromkeys(("APB", "BOD", "BWC", "RMB", "RTE", "WPL", "XTE", "VDM", "VDO"), ()),
}
"""Where a name comes twice, the later field has the wanted unit, and the earlier serves if it is empty."""

TRANSDUCERS = {
    ("C", "C"): ("temperature", 1.0, _CELSIUS),
    ("P", "B"): ("pressure", 1000.0, Meaning("hPa")),
    ("P", "P"): ("pressure", 0.01, Meaning("hPa")),
    ("H", "P"): ("humidity", 1.0, Meaning("%")),
    ("A", "D"): ("angle", 1.0, _DEGREES),
    ("U", "V"): ("voltage", 1.0, Meaning("V")),
    ("I", "A"): ("current", 1.0, Meaning("A")),
    ("T", "R"): ("speed", 1.0, Meaning("rpm")),
    ("F", "H"): ("frequency", 1.0, Meaning("Hz")),
}
"""XDR has groups of a type, a value, a unit and a name. This gives the quantity for a type and a unit."""
