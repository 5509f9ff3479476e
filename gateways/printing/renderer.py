"""Typesets a document's data with its template. The same data gives the same bytes."""

import re
import threading
from collections import OrderedDict
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

import fontpkg_noto_sans
import orjson

if TYPE_CHECKING:  # A process that prints nothing need not load it.
    import typst

BUILT_IN = Path(__file__).parent / "templates"

_FONT_SUFFIXES = {".ttf", ".otf", ".ttc", ".otc"}
_PACKAGE = re.compile(rb'\b(?:import|include)\s+"@')
_COMPILERS_KEPT = 32
# Typst keeps a document's layout for this many more compilations: hundreds of MB for a long one.
_CACHE_LIFE = 10
_LONG_DATA_BYTES = 100_000


class TemplateError(Exception):
    """A template cannot be used. The message says where and why, for the operator."""


class _File(NamedTuple):
    """With its time and size, so that an edited file is another file."""

    path: Path
    modified: int
    size: int


def _read(files: tuple[_File, ...]) -> dict[Path, bytes]:
    return {file.path: file.path.read_bytes() for file in files}


class Compiler:
    """Typst reads one folder, so the files that won are copied into one. For one thread at a time."""

    def __init__(self, files: Mapping[Path, bytes], fonts: "typst.Fonts") -> None:
        import typst

        self._folder = TemporaryDirectory(prefix="duebook-templates-")
        self._root = Path(self._folder.name)
        self._sources = {path.name: path for path in files}
        for path, content in files.items():
            if path.suffix == ".typ" and _PACKAGE.search(content):
                raise TemplateError(f"{path} imports a Typst package, which would be downloaded.")
            (self._root / path.name).write_bytes(content)
        self._typst = typst.Compiler(root=self._root, font_paths=fonts)

    def compile(self, data: dict[str, Any]) -> bytes:
        name = f"{data['template']}.typ"
        inputs = {"data": orjson.dumps(data).decode()}
        try:
            # A fixed time, since the real one would be written into the file.
            pdf = self._typst.compile(self._root / name, sys_inputs=inputs, timestamp=0)
        except RuntimeError as error:
            why = getattr(error, "diagnostic", None) or str(error)
            # The diagnostic names the copies, and the operator edits the originals.
            why = re.sub(
                rf"\S*{re.escape(self._root.name)}[/\\]([^\s:]+)",
                lambda found: str(self._sources.get(found[1], found[1])),
                why,
            )
            raise TemplateError(f"{self._sources[name]} does not compile. {why}") from None
        if len(inputs["data"]) > _LONG_DATA_BYTES:
            for _ in range(_CACHE_LIFE + 1):
                self._typst.compile(b"", sys_inputs=None)
        assert isinstance(pdf, bytes)
        return pdf

    def close(self) -> None:
        self._folder.cleanup()


class Renderer:
    """`render` blocks, with the GIL released. Threads may call it at once."""

    def __init__(self, templates: Path | None = None) -> None:
        self._templates = templates
        self._lock = threading.Lock()
        # Those not in use, least recently used first. A compiler serves one thread at a time.
        self._idle: OrderedDict[Compiler, tuple[_File, ...]] = OrderedDict()

    def render(self, data: dict[str, Any]) -> bytes:
        try:
            files = self._files(data["tenant"])
            compiler = self._take(files) or Compiler(_read(files), self._fonts)
        except OSError as error:
            raise TemplateError(f"The templates cannot be read: {error}") from None
        try:
            return compiler.compile(data)
        finally:
            with self._lock:
                self._idle[compiler] = files
                if len(self._idle) > _COMPILERS_KEPT:
                    self._idle.popitem(last=False)[0].close()

    def sources(self, tenant_code: str) -> dict[Path, bytes]:
        """The files that the tenant's documents are typeset with now."""
        try:
            return _read(self._files(tenant_code))
        except OSError as error:
            raise TemplateError(f"The templates cannot be read: {error}") from None

    def compiler(self, sources: Mapping[Path, bytes]) -> Compiler:
        """One that keeps to these files, whatever is edited later. The caller closes it."""
        return Compiler(sources, self._fonts)

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.popitem()[0].close()

    def _take(self, files: tuple[_File, ...]) -> Compiler | None:
        with self._lock:
            compiler = next((c for c, its in reversed(self._idle.items()) if its == files), None)
            if compiler is not None:
                del self._idle[compiler]
            return compiler

    def _files(self, tenant_code: str) -> tuple[_File, ...]:
        """For each name: the tenant's file, or else the operator's, or else the built-in one."""
        folders = [BUILT_IN]
        if self._templates is not None:
            own = self._templates / tenant_code
            folders += [self._templates, own] if own.is_dir() else [self._templates]
        found = {}
        for folder in folders:
            for path in sorted(folder.iterdir()):
                if path.is_file() and path.suffix.lower() not in _FONT_SUFFIXES:
                    stat = path.stat()
                    found[path.name] = _File(path, stat.st_mtime_ns, stat.st_size)
        return tuple(found.values())

    @cached_property
    def _fonts(self) -> "typst.Fonts":
        import typst

        # Never the system's: a bill must not depend on which machine prints it.
        folders = [fontpkg_noto_sans.ROOT, *filter(None, [self._templates])]
        return typst.Fonts(include_system_fonts=False, font_paths=folders)
