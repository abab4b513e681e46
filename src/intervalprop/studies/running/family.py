"""The processes of one run. A keeper imports this, so it must stay light."""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress
from typing import Any

import psutil

_GRACE = 3.0
_PR_SET_CHILD_SUBREAPER = 36


def receive_orphans() -> None:
    """On Linux, a process that detaches from the solver becomes our child, and can be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


class Family:
    """A solver's processes, remembered even after their parents have gone."""

    def __init__(self, members: list[psutil.Process]) -> None:
        self.members = set(members)

    @classmethod
    def restored(cls, listed: list[list[Any]]) -> "Family":
        members = []
        for pid, born in listed:
            with suppress(psutil.Error):
                if abs((process := psutil.Process(pid)).create_time() - born) < 1:
                    members.append(process)
        return cls(members)

    def listed(self) -> list[list[Any]]:
        return sorted([member.pid, member.create_time()] for member in self.members)

    def adopt(self) -> None:
        """Take in all that this process has started."""
        self.members |= set(psutil.Process().children())
        self.update()

    def update(self) -> None:
        found: set[psutil.Process] = set()
        for member in sorted(self.members, key=psutil.Process.create_time):
            with suppress(psutil.Error):
                if member not in found and member.is_running() and member.status() != "zombie":
                    found |= {member, *member.children(recursive=True)}
        self.members = found

    def end(self, group: int | None = None) -> None:
        """Ask first, so that a solver can give its licence back."""
        for number in (signal.SIGTERM, getattr(signal, "SIGKILL", signal.SIGTERM)):
            self.update()
            if group and sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(group, number)
            for member in self.members:
                with suppress(psutil.Error):
                    member.send_signal(number)
            deadline = time.monotonic() + _GRACE
            while self.members and time.monotonic() < deadline:
                time.sleep(0.02)
                self.update()
