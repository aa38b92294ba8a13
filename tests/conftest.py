"""Fixtures that tests of every layer share."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

REPOSITORY = Path(__file__).resolve().parents[1]

# The same examples on every run, and no deadline: a first call may compile a kernel.
settings.register_profile("modelana", derandomize=True, deadline=None, database=None)
settings.load_profile("modelana")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data, which is too large for the repository."""
    folder = REPOSITORY.parent / "shared" / "reference"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"the reference data are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def examples():
    """The four simulated wobble runs."""
    return sorted((REPOSITORY / "examples").glob("*.root"))
