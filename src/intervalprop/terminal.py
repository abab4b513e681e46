"""The process as a shell sees it, on Windows too: its words, its output and its signals."""

import atexit
import gc
import os
import re
import shlex
import signal
import sys
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]


class Stopped(BaseException):
    """The process was asked to end. Its argument is the signal."""


def unquoted(words: Sequence[str]) -> list[str]:
    """Apply the single quotes that cmd.exe leaves in, and at whose spaces it splits."""
    done: list[str] = []
    rest = list(words)
    while rest:
        for count in range(1, len(rest) + 1):
            if found := re.fullmatch(r"(-[^\s=']+=)?'([^']*)'", " ".join(rest[:count])):
                done.append((found[1] or "") + found[2])
                del rest[:count]
                break
        else:
            done.append(rest.pop(0))
    return done


def quoted(word: object) -> str:
    """As it can be pasted into bash, cmd.exe or PowerShell.

    Within double quotes a shell would still expand $ and its kin. `unquoted`
    applies the single quotes that cmd.exe leaves in.
    """
    if re.search(r'[$`"!]|\\\\|\\$', text := str(word)):
        doubled = "'" + text.replace("'", "''") + "'"
        return doubled if sys.platform == "win32" else shlex.quote(text)
    return str(word) if re.fullmatch(r"[\w./:,=+-]+", str(word)) else f'"{word}"'


def print_any_name() -> None:
    """Windows encodes redirected output in a code page that lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def signal_main_thread(number: int) -> None:
    """On Windows `os.kill` would end the process without running its handler."""
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)


def exit_quickly() -> None:
    """Python's last search for garbage takes seconds once torch and MLflow are loaded."""
    atexit.register(gc.freeze)


def import_quickly() -> None:
    """Keep what exists at an import out of all searches for garbage, which take a third of its
    time and find next to nothing. What is made between imports is collected as usual."""
    modules = len(sys.modules)

    def before_search(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and modules != len(sys.modules):
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(before_search)


@contextmanager
def stoppable() -> Iterator[None]:
    """Raise `Stopped` on a signal. Lightning would exit with status 0, or with 1 on Ctrl-C.

    Python drops an exception that lands in a finaliser, and so does a library's bare `except`. A
    stop that is dropped on its way here therefore sends its signal again.
    """
    received: list[int] = []
    ended = threading.Event()

    def resend(number: int) -> None:
        if not ended.wait(0.05):
            signal_main_thread(number)

    def dropped(number: int) -> None:
        if not ended.is_set():
            threading.Thread(target=resend, args=[number], daemon=True).start()

    def watched(stopped: Stopped) -> Stopped:
        weakref.finalize(stopped, dropped, *stopped.args)
        return stopped

    def stop(number: int, frame: Any) -> NoReturn:
        received.append(number)
        raise watched(Stopped(number))

    before = {number: signal.signal(number, stop) for number in _STOPS}
    try:
        yield
    except (Exception, SystemExit) as error:
        if received:
            raise Stopped(received[0]) from error
        raise
    finally:
        ended.set()
        for number, handler in before.items():
            signal.signal(number, handler)
