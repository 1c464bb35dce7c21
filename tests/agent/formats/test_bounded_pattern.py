"""A pattern matches as it does in Python's `re`, but never for long."""

import re
import warnings

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from edgewatch.agent.formats.bounded_pattern import BoundedPattern
from tests.agent.formats.wire import read

PIECES = (
    *(
        "a",
        "1",
        "e",
        " ",
        ".",
        "-",
        "{",
        "}",
        "{e}",
        "{2}",
        "{,2}",
        "{1, 2}",
        "*",
        "+?",
        "|",
        "^",
        "$",
        "ß",
        "#",
    ),
    *(r"\w", r"\W", r"\s", r"\S", r"\d", r"\b", r"\{", r"\[", "(a|1)", "(?=a)", "(?<!1)", r"(.)\2", "(?#[)"),
    *(
        "[[:digit:]]",
        r"[^\W\d]",
        r"[\w.-]",
        "[]a]",
        "[^]a]",
        "[+--]",
        "[a&&1]",
        "[a||~~]",
        "[{ #]",
        r"(?a:\w)",
    ),
)


def assert_same(pattern, line):
    with warnings.catch_warnings(action="ignore"):
        match = re.search(pattern, line)
    assert BoundedPattern(pattern).search(line) == (match.groupdict("") if match else {})


@settings(max_examples=300)
@given(
    st.sampled_from(["", "(?i)", "(?x)", "(?a)"]),
    st.lists(st.sampled_from(PIECES), max_size=4).map("".join),
    st.lists(st.text("aA1e {}[]:-,&|sß³\u0301\x1c#", min_size=1, max_size=8), min_size=1, max_size=5),
)
def test_any_pattern_finds_what_re_finds(flags, body, lines):
    pattern = f"{flags}(?P<x>{body}\n?)"
    try:
        with warnings.catch_warnings(action="ignore"):
            re.compile(pattern)
    except re.error:
        assume(False)
    for line in lines:
        assert_same(pattern, line)


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        (r"(?P<x>\d+) \w+/\w+$", "12 µg/m³"),
        (r"(?<=T=)(?P<x>[\d.]+)(?!F)", "T=21.5C"),
        (r"(?P<q>['|])(?P<x>\d+)(?P=q)", "|1' '2'"),
        (r"(?P<x>\d){e}", "2 1{e}"),
        ("(?x) T= (?P<x> \\d+ )  # [a note (\n {d}", "T=5{d}"),
        (r"(?P<s>-)?(?P<x>\d+)(?(s)C|K)", "-5K"),
    ],
)
def test_lookarounds_references_braces_and_units_work_as_in_re(pattern, line):
    assert_same(pattern, line)


@pytest.mark.parametrize("pattern", [r"^(?P<a>(\d+\.?)+)kg", r"^(?P<a>(\d|\d\d)+)kg", r"^(?P<a>(\d*)*)\2kg"])
def test_lines_that_make_a_pattern_backtrack_are_skipped_and_good_ones_between_are_read(pattern):
    rows, reasons = read((b"1" * 200 + b"xkg\n12kg\n") * 20, format="regex", pattern=pattern)
    assert (rows, len(reasons)) == ([{"a": 12}] * 20, 20)


def test_repeats_that_would_fill_the_memory_are_refused():
    with pytest.raises(ValueError, match="counted repeats"):
        BoundedPattern("(?P<x>(a{9999}){999})")
