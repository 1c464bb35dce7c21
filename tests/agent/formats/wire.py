"""These functions write what devices send, with checksums that owe nothing to the parsers."""

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.sources.common.stream import StreamSettings


def sentence(body: str) -> bytes:
    check = 0
    for byte in body.encode():
        check ^= byte
    return f"${body}*{check:02X}\r\n".encode()


def block(**fields: object) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()) + "\r\nChecksum\t"
    return text.encode() + bytes([-sum(text.encode()) % 256])


def telegram(*lines: str, has_crc: bool = True) -> bytes:
    body = "\r\n".join(["/ISK5\\2M550T-1012", "", *lines, "!"]).encode()
    crc = 0
    for bit in (byte >> k & 1 for byte in body for k in range(8)):
        crc = crc >> 1 ^ (0xA001 if (crc ^ bit) & 1 else 0)
    return body + (b"%04X" % crc if has_crc else b"") + b"\r\n"


def read(data: bytes, *, midway: bool = False, **keys) -> tuple[list[dict[str, float]], list[str]]:
    """Return the samples of each row, and the reason for each refusal."""
    parser = FORMATS[keys["format"]](StreamSettings(**keys), midway=midway)
    found = parser.feed(data + parser.ending)
    return [record.samples for record in found.records], [refusal.reason for refusal in found.refusals]
