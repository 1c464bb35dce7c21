"""What holds for every wire format."""

import itertools
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.formats import FORMATS

pytestmark = pytest.mark.parametrize("parser_type", FORMATS.values(), ids=FORMATS)

TOKENS = [b"1,2\n", b"a,-2.5\r\n", b"3", b",", b"\r", b"\n", b" ", b"nan", b"1e999", b"\xff", b"0" * 2047]
streams = st.lists(st.sampled_from(TOKENS) | st.binary(max_size=8), max_size=30).map(b"".join)
id_fields = st.sampled_from([None, "a"])


def outcome(parser, pieces):
    values, ids, refusals = [], [], []
    for rows in map(parser.feed, pieces):
        values += rows.values.tolist()
        ids += rows.ids
        refusals += rows.refusals
    return values, ids, refusals


@given(stream=streams, id_field=id_fields, midway=st.booleans(), data=st.data())
def test_rows_are_the_same_however_the_bytes_are_cut(parser_type, stream, id_field, midway, data):
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=8)))
    at_random = [stream[start:end] for start, end in itertools.pairwise([0, *cuts, len(stream)])]
    bytewise = [bytes([byte]) for byte in stream]
    whole, *others = (
        outcome(parser_type(("a", "b"), id_field, midway=midway), pieces)
        for pieces in ([stream], bytewise, at_random)
    )
    assert others == [whole, whole]


@given(noise=st.binary(min_size=1, max_size=64), id_field=id_fields)
def test_no_bytes_crash_a_parser_or_make_it_grow(parser_type, noise, id_field):
    parser = parser_type(("a", "b"), id_field)
    for _ in range(20):
        parser.feed(noise * (1000 // len(noise)))
        assert len(pickle.dumps(parser)) < 5000
