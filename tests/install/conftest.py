"""A copy of the checkout to build from, and commands that cannot see the real one."""

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest


@pytest.fixture
def run(tmp_path: Path) -> Callable[..., str]:
    """Run a command that must succeed, in a temporary directory, with additions to its env."""
    inherited = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}

    def run(*command: str | Path, **env: str) -> str:
        done = subprocess.run(
            command, cwd=tmp_path, env=inherited | env, capture_output=True, text=True, timeout=150
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    return run


@pytest.fixture
def source(run: Callable[..., str], pytestconfig: pytest.Config, tmp_path: Path) -> Path:
    """What a clone would hold if the work tree were committed: no build products."""
    root, copy = pytestconfig.rootpath, tmp_path / "the source"
    listing = run("git", "-C", root, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in listing.split("\0"):
        if (root / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(root / name, copy / name)
    return copy
