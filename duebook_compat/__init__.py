"""Keeps the Python names of earlier releases working, each with a DeprecationWarning.

Every package imports this one, which hooks into the import system. `table.py` lists the names.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from duebook_compat.table import MEMBERS, MODULES, NAMES

_CHANGED = {*MODULES, *(name.rpartition(".")[0] for name in (*NAMES, *MEMBERS))}


def _warn(old: str, new: str) -> None:
    warnings.warn(f"{old} is now {new}.", DeprecationWarning, stacklevel=3)


def _old_names_of(module: ModuleType) -> Callable[[str], Any]:
    """A module's `__getattr__`, which Python asks for the names that the module lacks."""

    def find(name: str) -> Any:
        old = f"{module.__name__}.{name}"
        new = NAMES.get(old)
        if new is None and module.__name__ in MODULES and not _is_own(module, name):
            new = f"{MODULES[module.__name__]}.{name}"
        if new is None:
            raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
        place, _, new_name = new.rpartition(".")
        value = getattr(import_module(place), new_name)
        _warn(old, new)
        return value

    return find


def _is_own(module: ModuleType, name: str) -> bool:
    """Whether it is for Python to find: some modules have become packages, with modules inside."""
    full_name, path = f"{module.__name__}.{name}", vars(module).get("__path__", [])
    return (
        name.startswith("__") or full_name in MODULES or bool(PathFinder.find_spec(full_name, path))
    )


def _old_member(owner: str, old: str, new: str) -> property:
    def read(instance: object) -> Any:
        _warn(f"{owner}.{old}", new)
        return getattr(instance, new)

    def write(instance: object, value: object) -> None:
        _warn(f"{owner}.{old}", new)
        setattr(instance, new, value)

    return property(read, write)


class _Loader(SourceFileLoader):
    """Runs a module's file, if it still has one, and then adds its old names."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        vars(module)["__getattr__"] = _old_names_of(module)
        for owner, members in MEMBERS.items():
            place, _, name = owner.rpartition(".")
            for old, new in members.items() if place == module.__name__ else ():
                type.__setattr__(getattr(module, name), old, _old_member(name, old, new))


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _CHANGED:
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder that an upgrade left with nothing but caches in it has no origin.
        if spec is None or spec.origin is None:
            is_package = any(old.startswith(f"{name}.") for old in MODULES)
            return ModuleSpec(name, _Loader(name, ""), is_package=is_package)
        spec.loader = _Loader(name, spec.origin)
        return spec


sys.meta_path.insert(0, _Finder())
