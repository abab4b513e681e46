"""Files that other processes use too."""

import errno
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from intervalprop.errors import InputError

T = TypeVar("T")

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_ROOM = 1 << 16
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 1.0, 2.0)


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block succeeds, and vanishes if not.

    The scratch file lies beside the target, since a rename is atomic only within a file system,
    and has the same suffix, since some writers choose their format by it.
    """
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield scratch
        with patiently(lambda: scratch.open("rb+")) as written:
            os.fsync(written.fileno())
        try:
            patiently(lambda: scratch.replace(target))
        except PermissionError as error:
            raise PermissionError(
                f"Cannot replace {path}. If another program has it open, close it there."
            ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def is_full(folder: Path) -> bool:
    """Whether the disk, or the user's quota on it, has no room for a small file."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            return (file.write(bytes(_ROOM)) or 0) < _ROOM
    except OSError as error:
        return error.errno in NO_ROOM


def refuse_overwrite(output: Path, *inputs: Path | None) -> None:
    if output.exists() and any(path and path.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output} is also an input, and would be lost. Choose another name.")


def duplicate(source: Path, target: Path) -> None:
    """A second name for a file that is only ever replaced, or a copy where links are unknown."""
    with replacing(target) as scratch:
        try:
            scratch.hardlink_to(source)
        except OSError:
            patiently(lambda: shutil.copyfile(source, scratch))


def patiently(action: Callable[[], T]) -> T:
    """Outwait a virus scanner or an indexer, which on Windows lock a fresh file for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


@contextmanager
def locked(path: Path, timeout: float = -1) -> Iterator[None]:
    """Hold a lock, or go on without one on a file system that has none, as some clusters' do.

    Raises `filelock.Timeout` if another process holds it for longer than `timeout`.
    """
    # It takes as long to import as a small solver's whole process.
    from filelock import FileLock

    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=timeout))
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
        yield
