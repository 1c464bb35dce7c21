import numpy as np
from numpy.testing import assert_array_equal

from agent.formats.base import Rows
from agent.sources.motes import Motes


def rows(*ids):
    return Rows(("t",), np.arange(len(ids), dtype=float).reshape(-1, 1), list(ids), [])


def test_lines_from_motes_past_the_limit_are_refused():
    spread = Motes(limit=2, expiry_s=10).spread(rows("a", "b", "c", "a", "c"), now=0)
    assert_array_equal(spread.values, [[0, np.nan], [np.nan, 1], [3, np.nan]])
    assert [refusal.data for refusal in spread.refusals] == [b"c", b"c"]


def test_a_new_mote_waits_for_a_silent_one_to_expire():
    motes = Motes(limit=1, expiry_s=10)
    motes.spread(rows("a"), now=0)
    assert motes.spread(rows("b"), now=5).values.size == 0
    assert motes.spread(rows("b"), now=11).names == ("b.t",)


def test_unchanged_names_are_the_same_object():
    motes = Motes(limit=2, expiry_s=10)
    assert motes.spread(rows("a", "b"), now=0).names is motes.spread(rows("b"), now=1).names


def test_an_id_cannot_add_a_level_to_a_name():
    assert Motes(limit=1, expiry_s=10).spread(rows("a.b"), now=0).names == ("a_b.t",)
