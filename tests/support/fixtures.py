"""Fixtures for drives that are used through the Python API."""

from itertools import count

import pytest

from mlcblk import Drive


@pytest.fixture
def new_drive(tmp_path):
    """Creates drives that are closed when the test ends."""
    drives, names = [], count()

    def create(size="8M", **options):
        drives.append(Drive.create(tmp_path / f"{next(names)}.img", size, **options))
        return drives[-1]

    yield create
    for drive in drives:
        drive.close()
        drive.path.unlink(missing_ok=True)
