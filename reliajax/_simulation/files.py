"""Reading and replacing a file that another program, such as a virus scanner, may hold briefly."""

import contextlib
import errno
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, TypeVar

Result = TypeVar("Result")

# The waits add up to two seconds, which outlasts a brief hold and hardly delays a real error.
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
_LASTING_ERRORS = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


def read_if_present(path: Path) -> bytes | None:
    try:
        return _with_retries(path.read_bytes, _RETRY_SECONDS)
    except FileNotFoundError:
        return None


def write_atomically(path: Path, write: Callable[[BinaryIO], None], retry: bool) -> None:
    """At every moment the path holds the whole old file or the whole new one.

    An error names the path, and not the temporary file beside it.
    """
    try:
        _replace(path, write, _RETRY_SECONDS if retry else ())
    except OSError as error:
        reason = error.strerror or str(error)
        if isinstance(error, FileNotFoundError) and not path.parent.exists():
            reason = f"The folder {str(path.parent)!r} does not exist; create it first"
        raise type(error)(error.errno, reason, str(path)) from error


def _with_retries(action: Callable[[], Result], waits: tuple[float, ...]) -> Result:
    for seconds in waits:
        try:
            return action()
        except _LASTING_ERRORS:
            raise
        except OSError:
            time.sleep(seconds)
    return action()


def _replace(path: Path, write: Callable[[BinaryIO], None], waits: tuple[float, ...]) -> None:
    descriptor, draft = _with_retries(
        lambda: tempfile.mkstemp(dir=path.parent, prefix=f"{path.name}.", suffix=".tmp"), waits
    )
    try:
        with os.fdopen(descriptor, "wb") as file:
            write(file)
            file.flush()
            _sync(file)
        _with_retries(lambda: os.replace(draft, path), waits)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise


def _sync(file: BinaryIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        # Some network and cloud folders have no such operation.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
