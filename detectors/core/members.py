"""Siblings are told apart by what the wildcards of a pattern match in their series' names."""

import fnmatch
import re

WILDCARD = re.compile(r"(\*+|\?|\[[^\]]+\])")


def member_of(pattern: str, series: str) -> str | None:
    """Return what the wildcards match, such as `7` for `motes.*.light` and `motes.7.light`.

    The result is empty if the pattern has no wildcard, and None if it does not match.
    """
    if not fnmatch.fnmatchcase(series, pattern):  # This takes linear time, where the groups would backtrack.
        return None
    parts = WILDCARD.split(pattern)
    parts[0::2] = map(re.escape, parts[0::2])
    # The slice drops the anchor that `translate` puts at the end.
    parts[1::2] = [f"({fnmatch.translate(wildcard)[:-2]})" for wildcard in parts[1::2]]
    match = re.fullmatch("".join(parts), series)
    return ".".join(match.groups()) if match else None
