"""Opens a file by what it holds, whatever it is called."""

import hashlib
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

from billing.imports.kinds import Kind
from billing.imports.staging import MAX_ROWS, Record, Source, tidy, too_many_rows
from gateways.imports.readers import decoding, delimited, json_lines
from gateways.imports.readers.header import HEADER_ROWS, Headings, unreadable

MAX_FILE_BYTES = 256 * 1024 * 1024
_BLOCK_BYTES = 1024 * 1024
_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an XLS workbook, or one with a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed with gzip",
}


def open_source(
    file: IO[bytes], kind: Kind, name: str | None, encoding: str | None, sheet: str | None
) -> Source:
    """Reads the file once for its digest. Its rows are read only when they are asked for."""
    if file.seek(0, 2) > MAX_FILE_BYTES:
        raise unreadable(f"The file is larger than {MAX_FILE_BYTES} bytes. Split it.")
    file.seek(0)
    start = file.read(4)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise unreadable(f"The file is {what}. Save it as plain XLSX or CSV.")

    headings = Headings(kind)
    if start == _ZIP:
        from gateways.imports.readers import workbook  # Its library is slow to load.

        reading, records = (sheet or "").casefold(), workbook.records(file, headings, sheet)
    else:
        reading = decoding.encoding_of(file, encoding)
        records = _text_records(decoding.lines(file, reading), headings)

    digest, line_ends = hashlib.sha256(ascii(reading).encode()), 0
    file.seek(0)
    while block := file.read(_BLOCK_BYTES):
        digest.update(block)
        line_ends += block.count(b"\n")
    if line_ends > MAX_ROWS + HEADER_ROWS and start != _ZIP:
        raise too_many_rows()
    return Source(tidy(name or "")[:256] or None, digest.hexdigest(), records, headings.ignored)


def _text_records(lines: Iterator[str], headings: Headings) -> Iterator[Record]:
    top = list(islice(lines, HEADER_ROWS))
    first = next(filter(None, map(tidy, top)), "")
    if first in ("[", "{") or first.startswith("[{"):
        raise unreadable("The file is one JSON document. JSON Lines has an object on each line.")
    reader = json_lines if first.startswith("{") else delimited
    yield from reader.records(chain(top, lines), headings)
