"""The file of `--save`, which always holds a whole comparison: the runs that have ended so far."""

import fcntl
import json
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self

from mlcblk.errors import OptionError
from mlcblk.lab.compare.results import Comparison, load, looks_like_results


class SaveFile:
    """Takes only a file that is new, empty or a comparison, and locks it against other sweeps."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._target = Path(os.path.realpath(path))  # a link stays a link
        self._blank = not self._target.exists()  # made here, and not yet written
        try:
            self._descriptor = self._open()
        except OSError as error:
            raise self._failure(error) from None
        try:
            self.earlier = self._read()
        except BaseException:
            self.close()
            raise

    def _open(self) -> int:
        if self.path.exists() and not self.path.is_file():
            raise OptionError(f"{self.path} is not a regular file; give --save a file's name")
        descriptor = os.open(self._target, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if self._is_target(descriptor):  # or its holder has just replaced it
                return descriptor
        except BlockingIOError:
            pass
        except OSError:  # a filesystem without locks
            return descriptor
        os.close(descriptor)
        raise OptionError(f"{self.path} is in use; wait for that, or give --save another file")

    def _is_target(self, descriptor: int) -> bool:
        return os.path.samestat(os.fstat(descriptor), self._target.stat())

    def _read(self) -> Comparison | None:
        if not os.fstat(self._descriptor).st_size:
            return None
        if not looks_like_results(self.path):
            raise OptionError(f"{self.path} exists and is no comparison; give --save another file")
        try:
            return load(self.path)
        except OptionError as error:
            cause = str(error).rpartition(";")[0]
            raise OptionError(f"{cause}; give --save another file") from None

    def write(self, comparison: Comparison) -> None:
        try:
            with suppress(FileNotFoundError):
                if not self._is_target(self._descriptor):
                    raise OptionError(f"{self.path} was replaced; give --save another file")
            self._replace(json.dumps(comparison.describe()).encode() + b"\n")
        except OSError as error:
            raise self._failure(error) from None

    def _replace(self, content: bytes) -> None:
        descriptor, name = tempfile.mkstemp(prefix=".mlcblk-", dir=self._target.parent)
        try:
            with open(descriptor, "wb", closefd=False) as file:
                file.write(content)
            os.fsync(descriptor)
            with suppress(OSError):  # some filesystems have neither
                os.fchmod(descriptor, stat.S_IMODE(os.fstat(self._descriptor).st_mode))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            self._blank = False
            os.replace(name, self._target)
            descriptor, self._descriptor = self._descriptor, descriptor
        finally:
            os.close(descriptor)
            Path(name).unlink(missing_ok=True)

    def _failure(self, error: OSError) -> OptionError:
        return OptionError(f"cannot save to {self.path}: {error.strerror}; give another --save")

    def close(self) -> None:
        with suppress(OSError):
            if self._blank and not self._target.stat().st_size:
                self._target.unlink()
        os.close(self._descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
