"""This package reads Sparkplug B, by version 3.0 of the Eclipse specification. It does no I/O.

`protobuf` reads the encoding, `metrics` the payload, and `nodes` follows births and deaths.
"""
