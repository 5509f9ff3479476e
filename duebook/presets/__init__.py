"""Configurations to start a tenant from."""

from pathlib import Path

from duebook.errors import CommandError

_FOLDER = Path(__file__).parent
NAMES = sorted(path.stem for path in _FOLDER.glob("*.toml"))


def preset(name: str) -> str:
    if name not in NAMES:
        raise CommandError(f"There is no preset '{name}'. Use one of: {', '.join(NAMES)}.")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
