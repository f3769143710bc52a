"""Build the C extension with AddressSanitizer and UBSan in a temporary copy, and test it there."""

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

from harness.process import ToolError, run, run_main, scratch_directory

CHECKOUT = Path(__file__).resolve().parents[2]
TESTS = (
    "tests/core/test_kernels.py",
    "tests/schemes/test_word_kernels.py",
    "tests/core/test_model.py",
)
# These come after the extension's own flags, and so override them.
FLAGS = "-O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all"


def copy_checkout(copy: Path) -> None:
    built = shutil.ignore_patterns("*.so", "__pycache__")
    for name in ("mlcblk", "tests", "tools"):
        shutil.copytree(CHECKOUT / name, copy / name, ignore=built)
    shutil.copy(CHECKOUT / "pyproject.toml", copy)


def build(copy: Path) -> Path:
    project = tomllib.loads((copy / "pyproject.toml").read_text())
    (extension,) = project["tool"]["setuptools"]["ext-modules"]
    target = copy / (extension["name"].replace(".", "/") + sysconfig.get_config_var("EXT_SUFFIX"))
    flags = [*extension["extra-compile-args"], *FLAGS.split(), f"-I{sysconfig.get_path('include')}"]
    sources = [copy / source for source in extension["sources"]]
    run(["gcc", "-shared", "-fPIC", *flags, *sources, "-o", target], timeout_s=600)
    return Path(target)


def environment(copy: Path) -> dict[str, str]:
    runtime = run(["gcc", "-print-file-name=libasan.so"]).strip()
    if not Path(runtime).is_absolute():
        raise ToolError("gcc has no libasan.so; install its AddressSanitizer library")
    return {
        "PYTHONPATH": str(copy),
        # Python itself is not instrumented, and the runtime must be the first library loaded.
        "LD_PRELOAD": runtime,
        # Python's own allocator would hide an overrun of a small object.
        "PYTHONMALLOC": "malloc",
        # The interpreter does not free everything at exit.
        "ASAN_OPTIONS": "detect_leaks=0",
        "UBSAN_OPTIONS": "print_stacktrace=1",
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="tools/sanitize",
        usage="%(prog)s [PYTEST ARGUMENTS]",
        description=__doc__,
        epilog=f"Without arguments it runs {', '.join(TESTS)}.",
    )
    arguments = parser.parse_known_args()[1] or TESTS
    with scratch_directory() as copy:
        print(f"Building with {FLAGS}", file=sys.stderr)
        copy_checkout(copy)
        extension, env = build(copy), environment(copy)
        where = "from mlcblk.kernels import _native; print(_native.__file__)"
        loaded = run([sys.executable, "-P", "-c", where], env=env).strip()
        if Path(loaded) != extension:
            raise ToolError(f"Python loads {loaded} instead of the sanitized build; uninstall it")
        # A finding ends the process, so a report in a captured descriptor would be lost.
        pytest = [sys.executable, "-m", "pytest", "--capture=sys", "--timeout=1800", *arguments]
        status = subprocess.run(pytest, cwd=copy, env=os.environ | env).returncode
    print("FAILED: see above." if status else "The sanitizers found nothing.")
    return int(status != 0)


if __name__ == "__main__":
    run_main(main)
