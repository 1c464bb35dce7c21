r"""A config's pattern is in the dialect of Python's `re`. This module rewrites it for the `regex` library.

The library reads nearly every pattern alike. But it takes `x{e}` for a fuzzy match and `[[:digit:]]` for a
named class, and its `\w` and `\s` differ on characters such as the `³` of a unit. The result is for its
version 1, which allows a set inside a set.
"""

import re

_MOST_ITEMS = 50_000
"""The library unrolls counted repeats, at some 300 bytes an item. No line is long enough to need more."""

_WORD = r"[\p{L}\p{N}_]"
_CLASSES = {r"\w": _WORD, r"\W": r"[^\p{L}\p{N}_]", r"\s": r"[\s\x1c-\x1f]", r"\S": r"[^\s\x1c-\x1f]"}
_BOUNDARIES = {
    r"\b": f"(?:(?<={_WORD})(?!{_WORD})|(?<!{_WORD})(?={_WORD}))",
    r"\B": f"(?:(?<={_WORD})(?={_WORD})|(?<!{_WORD})(?!{_WORD}))",
}
_ATOM = r"\\N\{[^}]*\}|\\.|."
_TOKEN = re.compile(
    r"\(\?#[^)]*\)|\(\?(?P<on>[a-zA-Z]*)(?:-(?P<off>[a-z]+))?:"
    r"|\[(?P<negation>\^?+)(?P<members>\]?+(?:\\.|[^\]\\])*+)\]"
    rf"|\{{(?P<least>[0-9]+|(?=,))(?:,[0-9]*)?\}}|{_ATOM}",
    re.DOTALL,
)
_MEMBER = re.compile(rf"({_ATOM})(?:-({_ATOM}))?", re.DOTALL)


def translate(pattern: re.Pattern[str]) -> str:
    """Return a pattern that matches the same, or raise `ValueError` if it would take too much memory."""
    text = pattern.pattern
    parts = ["(?-f)"]  # Version 1 would otherwise let "ß" match "ss".
    flags = [{flag for flag, bit in (("a", re.ASCII), ("x", re.VERBOSE)) if pattern.flags & bit}]
    sizes = [0]
    """These count the items so far in each open group. `flags` has those that hold there."""
    last_size = at = 0
    while token := _TOKEN.match(text, at):
        part, at = token[0], token.end()
        is_ascii = "a" in flags[-1]
        if "x" in flags[-1] and part == "#":
            at = text.find("\n", at) + 1 or len(text)
            continue
        if part.startswith("(?#") or ("x" in flags[-1] and part in " \t\n\r\v\f"):
            parts.append(part)
            continue
        if part.startswith("("):
            on = set(token["on"] or "")
            flags.append((flags[-1] | on) - set(token["off"] or "") - ({"a"} if "u" in on else set()))
            sizes.append(0)
        elif part == ")":
            flags.pop()
            last_size = sizes.pop()
            sizes[-1] += last_size
        elif token["least"] is not None:
            sizes[-1] += last_size * int(token["least"] or 0)
        else:
            last_size = 1
            sizes[-1] += 1
            if token["members"] is not None:
                part = f"[{token['negation']}{_members(token['members'], is_ascii)}]"
            elif part == "{" or part.isspace():
                part = f"\\{part}"
            elif not is_ascii:
                part = _CLASSES.get(part) or _BOUNDARIES.get(part, part)
        if sizes[-1] > _MOST_ITEMS:
            raise ValueError(f"its counted repeats come to more than {_MOST_ITEMS:,} items")
        parts.append(part)
    return "".join(parts)


def _members(text: str, is_ascii: bool) -> str:
    def member(atom: str) -> str:
        return f"\\{atom}" if atom in "[]&|~-^" else atom if is_ascii else _CLASSES.get(atom, atom)

    return "".join("-".join(map(member, filter(None, ends))) for ends in _MEMBER.findall(text))
