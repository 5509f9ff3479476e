"""Turns a file's bytes into lines of text. A code page is never guessed."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from billing.errors import Refusal
from billing.imports.entries import quoted
from gateways.imports.readers.header import unreadable

MAX_ROW_LENGTH = 65_536
_SAMPLE_BYTES = 65_536
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_CHARACTER_SETS = ("idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape")
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_ACCENTED = re.compile(r"[\u00c0-\u00ff]")
_UNDECODED = re.compile(r"[\udc80-\udcff]")


def encoding_of(file: IO[bytes], stated: str | None) -> str:
    """What the file marks itself as, or else what the caller said, or else UTF-8."""
    file.seek(0)
    start = file.read(64)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    # In UTF-16, every other byte of a header is zero.
    for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if zeros and not any(zeros) and any(start):
            return name
    try:
        name = codecs.lookup(stated or "utf-8").name
        if name not in _NOT_CHARACTER_SETS and "a".encode(name):
            return name
    except (LookupError, ValueError):
        pass
    raise unreadable(f"There is no encoding {quoted(stated or '')}. Try one such as cp1252.")


def lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    """From the start of the file, whichever way its lines end."""
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors="surrogateescape", newline=None)
    number = 0
    try:
        while line := text.readline(MAX_ROW_LENGTH + 1):
            number += 1
            if len(line) > MAX_ROW_LENGTH:
                raise too_long(number)
            if not line.isascii() and _UNDECODED.search(line):
                raise _not_in(encoding, file, number, line)
            yield line
    except UnicodeError:
        raise unreadable(f"The file is not valid {encoding}. Save it again as UTF-8.") from None
    finally:
        if not file.closed:
            text.detach()


def too_long(number: int) -> Refusal:
    return unreadable(f"Row {number} is longer than {MAX_ROW_LENGTH} characters.")


def _not_in(encoding: str, file: IO[bytes], number: int, line: str) -> Refusal:
    """Shows how the text reads in the likely code pages, so that its owner can choose."""
    from charset_normalizer import from_bytes

    if encoding != "utf-8":
        return unreadable(
            f"Row {number} is not valid {encoding.removesuffix('-sig')}. Check --encoding,"
            " or save the file again as UTF-8."
        )
    cell = next(cell for cell in re.split(r"[,;\t\n]", line) if _UNDECODED.search(cell))
    raw = cell.encode(errors="surrogateescape")
    file.seek(0)
    sample, whole = file.read(_SAMPLE_BYTES), line.rstrip().encode(errors="surrogateescape")
    if whole not in sample:
        sample = sample.rpartition(b"\n")[0] + whole
    before = sample.decode(errors="surrogateescape")
    if len(_ACCENTED.findall(before)) > len(_UNDECODED.findall(before)):
        return unreadable(f"Row {number} is not UTF-8, unlike other text in the file. Retype it.")
    likely = ["cp1252", *(match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES))]
    readings: dict[str, str] = {}
    for name in likely:
        readings.setdefault(raw.decode(name, errors="replace"), name)
    choices = ", ".join(f"{name} reads {quoted(text)}" for text, name in list(readings.items())[:4])
    return unreadable(
        f"Row {number} is not UTF-8. Save the file as UTF-8, or give its code page with"
        f" --encoding: {choices}."
    )
