"""A ZIP that is sent as it is written. The same files give the same bytes."""

import hashlib
import io
from zipfile import ZipFile, ZipInfo

_UNIX = 3


class _Window(io.BytesIO):
    """The end of a file whose start has been sent.

    Given a stream that cannot seek, zipfile puts each size after its file, which some readers
    refuse. It only ever seeks within the file that it is adding.
    """

    sent = 0

    def tell(self) -> int:
        return self.sent + super().tell()

    def seek(self, position: int, whence: int = io.SEEK_SET, /) -> int:
        assert whence == io.SEEK_SET
        return self.sent + super().seek(position - self.sent)

    def take(self) -> bytes:
        content = self.getvalue()
        self.sent += len(content)
        super().seek(0)
        self.truncate()
        return content


class Archive:
    """Each method returns the next bytes to send."""

    def __init__(self) -> None:
        self._window = _Window()
        self._zip = ZipFile(self._window, "w")
        self._digest = hashlib.sha256()

    def add(self, name: str, content: bytes) -> bytes:
        # Undated and not compressed: PDFs are already, and zlib's output varies with its version.
        entry = ZipInfo(name)
        entry.create_system, entry.external_attr = _UNIX, 0o100644 << 16
        self._zip.writestr(entry, content)
        return self._take()

    def finish(self) -> bytes:
        self.close()
        return self._take()

    def close(self) -> None:
        self._zip.close()

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()

    def _take(self) -> bytes:
        content = self._window.take()
        self._digest.update(content)
        return content
