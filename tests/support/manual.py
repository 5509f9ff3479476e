"""Reads the manual's pages."""

import re
import tomllib

import tomlkit

from duebook.presets import preset
from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return [body for kind, body in _FENCED.findall(text) if kind == language]


def prose(text):
    return _FENCED.sub("", text)


def table(text, *headers):
    """The cells of the table whose first columns have these headers, without backticks."""
    start = text.index(f"| {' | '.join(headers)} |")
    rows = text[start:].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip().replace("`", "") for cell in row.split("|")[1:-1]] for row in rows]


def over(name, example):
    """A preset with an example merged in. Tables merge, and anything else replaces."""

    def merged(old, new):
        if not (isinstance(old, dict) and isinstance(new, dict)):
            return new
        return old | {key: merged(old.get(key), value) for key, value in new.items()}

    return tomlkit.dumps(merged(tomllib.loads(preset(name)), tomllib.loads(example)))
