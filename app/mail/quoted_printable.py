"""Quoted-printable in pieces that can be joined, so that fixed text is encoded only once."""

import re

SOFT_BREAK = b"=\r\n"

_NEWLINE = re.compile(rb"\r\n?")
_UNSAFE = re.compile(rb"[^\t\n -<>-~]|[ \t](?=\n|\Z)")
# At most 73 characters, never ending inside an escape. That leaves room to escape a leading dot.
_ROW = re.compile(rb".{1,73}(?<!=)(?<!=.)")
_needs_no_escape = re.compile(r"(?!\.)[ -<>-~]{1,73}(?<! )").fullmatch
_ESCAPES = {bytes([byte]): b"=%02X" % byte for byte in range(256)}


def encode(text: str) -> bytes:
    """Whole lines. The last ends in a soft break unless the text ends in a newline."""
    if _needs_no_escape(text):
        return text.encode() + SOFT_BREAK
    if text and text.isascii() and text.isprintable() and not text.endswith(" "):
        return _wrap(text.encode().replace(b"=", b"=3D")) + SOFT_BREAK
    data = _NEWLINE.sub(b"\n", text.encode(errors="replace"))
    *lines, rest = _UNSAFE.sub(lambda match: _ESCAPES[match[0]], data).split(b"\n")
    encoded = b"".join([_wrap(line) + b"\r\n" for line in lines])
    return encoded + _wrap(rest) + SOFT_BREAK if rest else encoded


def _wrap(line: bytes) -> bytes:
    # With no dot at the start of a line, no relay can stuff or unstuff one wrongly.
    rows = [b"=2E" + row[1:] if row[:1] == b"." else row for row in _ROW.findall(line)]
    return SOFT_BREAK.join(rows)
