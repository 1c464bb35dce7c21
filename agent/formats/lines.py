"""Cutting a stream of bytes into lines."""

MAX_LINE_BYTES = 4096


class LineFramer:
    """Splits at LF, CR or both, and drops empty lines.

    A line longer than `MAX_LINE_BYTES` comes out as soon as that is known, so that a stream with no
    line ends is noticed. It is still too long, for the caller to refuse, and its remainder is dropped.
    """

    def __init__(self, *, midway: bool = False) -> None:
        self._unfinished = b""
        self._discarding = midway  # the tail of "23.5" is a valid number too

    def feed(self, data: bytes) -> list[bytes]:
        """Return the lines that `data` completes."""
        data = data.replace(b"\r", b"\n")
        if self._discarding:
            _, line_end, data = data.partition(b"\n")
            self._discarding = not line_end
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        if len(self._unfinished) > MAX_LINE_BYTES:
            lines.append(self._unfinished)
            self._unfinished, self._discarding = b"", True
        return list(filter(None, lines))
