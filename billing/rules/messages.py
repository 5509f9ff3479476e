"""Placeholders in the text of a message."""

import re
from collections.abc import Sequence

_PLACEHOLDER = re.compile(r"%([1-9][0-9]?)")


def parameters_needed(text: str) -> int:
    return max(map(int, _PLACEHOLDER.findall(text)), default=0)


def fill(text: str, parameters: Sequence[str]) -> str:
    """In one pass, so that a `%2` inside a parameter stays text."""
    values = dict(enumerate(parameters, 1))
    return _PLACEHOLDER.sub(lambda found: values.get(int(found[1]), found[0]), text)
