r"""A config's pattern is in the dialect of Python's `re`. This module rewrites it for the `regex` library.

The library reads nearly every pattern alike. But it takes `x{e}` for a fuzzy match and `[[:digit:]]` for a
named class, and its `\w` and `\s` differ on characters such as the `³` of a unit. The result is for its
version 1, which allows a set inside a set.
"""

import re

_MOST_ITEMS = 50_000
"""The library unrolls counted repeats, at some 300 bytes an item. No line is long enough to need more."""

_UNICODE = {"w": r"\p{L}\p{N}_", "s": r"\s\x1c-\x1f", "d": r"\p{Nd}"}
_ASCII = {"w": "A-Za-z0-9_", "s": r"\x20\t-\r", "d": "0-9"}
"""These give the members of each class, without and with the flag `a`."""
_ATOM = r"\\N\{[^}]*\}|\\.|."
_TOKEN = re.compile(
    r"\(\?#[^)]*\)|\(\?(?P<on>[a-zA-Z]*)(?:-(?P<off>[a-z]+))?:"
    r"|\[(?P<negation>\^?+)(?P<members>\]?+(?>(?:\\.|[^\]\\])*))\]"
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
        classes = _ASCII if "a" in flags[-1] else _UNICODE
        if "x" in flags[-1] and part == "#":
            at = text.find("\n", at) + 1 or len(text)
            part = " "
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
                part = f"[{token['negation']}{_members(token['members'], classes)}]"
            elif part == "{" or part.isspace():
                part = f"\\{part}"
            else:
                part = _boundary(part, classes) if part in (r"\b", r"\B") else _spelled_out(part, classes)
        if sizes[-1] > _MOST_ITEMS:
            raise ValueError(f"its counted repeats come to more than {_MOST_ITEMS:,} items")
        parts.append(part)
    return "".join(parts)


def _members(text: str, classes: dict[str, str]) -> str:
    def member(atom: str) -> str:
        return f"\\{atom}" if atom in "[]&|~-^" else _spelled_out(atom, classes)

    return "".join("-".join(map(member, filter(None, ends))) for ends in _MEMBER.findall(text))


def _spelled_out(atom: str, classes: dict[str, str]) -> str:
    """Return a class as a set of its members, and any other atom as it is."""
    members = atom.startswith("\\") and classes.get(atom[1:].lower())
    return f"[{'^' * atom.isupper()}{members}]" if members else atom


def _boundary(atom: str, classes: dict[str, str]) -> str:
    word = f"[{classes['w']}]"
    after_word, after_other = ("!", "=") if atom == r"\b" else ("=", "!")
    return f"(?:(?<={word})(?{after_word}{word})|(?<!{word})(?{after_other}{word}))"
