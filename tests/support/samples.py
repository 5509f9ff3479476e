"""Finds the public sample files, which are kept outside the project."""

import os
from pathlib import Path

import pytest


def samples(name):
    """A folder under DUEBOOK_SAMPLES. The test skips if that is unset, and fails if it is wrong."""
    root = os.environ.get("DUEBOOK_SAMPLES")
    if not root:
        pytest.skip("DUEBOOK_SAMPLES is not set: see CONTRIBUTING.md.")
    folder = Path(root, name)
    assert folder.is_dir(), f"DUEBOOK_SAMPLES has no folder {name}."
    return folder
