"""The process that watches over a run, and outlives a study that is killed.

It talks to the study through files in the run's entry of the ledger, which works across the nodes
of a cluster as well:

    job.json      from the study: the commands, their folder, their result file and the timeout
    stop          from the study: end the solver now
    started.json  from the keeper, rewritten as it waits: the solver's host and processes
    ended.json    from the keeper: an `Ending`
    reserve       from the keeper: room for that, should the disk fill up

Any number of keepers may be started for one run. The first does the work, and the others wait for
its lock, so a resumed study takes over a run by starting a keeper, just as it begins one. A
keeper works from within the entry, so it follows a study's folder that is moved.
"""

import ctypes
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import psutil

from intervalprop.atomic import is_full, locked
from intervalprop.studies.running import records

_GRACE = 3.0
_PR_SET_CHILD_SUBREAPER = 36
STDOUT, STDERR, _RESERVE = "stdout.txt", "stderr.txt", "reserve"
_LOG = "keeper.txt"
_POLL, _BEAT, _SILENCE = 0.25, 10.0, 120.0
_DETACHED: dict[str, Any] = {"start_new_session": True}
_STOPS = [getattr(signal, it) for it in ("SIGTERM", "SIGINT", "SIGHUP") if hasattr(signal, it)]
Imposed = dict[str, tuple[str, str | None]]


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

    def works_in(self, folder: Path) -> bool:
        for member in self.members:
            with suppress(psutil.Error, OSError):
                if Path(member.cwd()).is_relative_to(folder.resolve()):
                    return True
        return False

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


if sys.platform == "win32":
    _DETACHED = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}


@dataclass(frozen=True)
class Ending:
    """`failure` is empty if the solver ended well. An `interrupted` run is not its fault.

    Attributes:
        checksum: That of its result file as it left it, or "" for none. None if not taken.
        full: Whether the disk was full then, so that the file may have been cut short.
    """

    failure: str = ""
    status: int | None = None
    seconds: float = 0.0
    interrupted: bool = False
    checksum: str | None = None
    full: bool = False

    @property
    def is_good(self) -> bool:
        return not (self.failure or self.interrupted)

    def save(self, entry: Path, result: Path | None = None) -> None:
        checksum = result and records.sealed(result)
        content = asdict(self) | {"checksum": checksum, "full": is_full(entry)}
        try:
            records.write(entry / "ended.json", content)
        except OSError:
            with (entry / _RESERVE).open("r+", encoding="utf-8") as room:
                room.write(json.dumps(content))
            (entry / _RESERVE).replace(entry / "ended.json")
        (entry / _RESERVE).unlink(missing_ok=True)

    @classmethod
    def of(cls, entry: Path) -> "Ending | None":
        found = records.read(entry / "ended.json")
        return cls(**found) if isinstance(found, dict) else None


def reserve(entry: Path) -> None:
    with suppress(OSError):
        (entry / _RESERVE).write_text(" " * 4000)


class KeeperProcess:
    """Keeps one run after another, since it takes longer to start than a cheap solver takes to run.

    It reads each entry as a line, answers with one when the run is over, and ends with its input.
    `imposed` are the variables that a scheduler sets for its workers: its value, and the user's.
    """

    def __init__(self, imposed: Imposed | None = None) -> None:
        self._imposed = imposed or {}
        self._process: subprocess.Popen[bytes] | None = None

    def attend(self, entry: Path) -> str:
        """See a run to its end, whether or not it has begun. Returns a keeper's error, if any."""
        with (entry / _LOG).open("ab") as log:
            if not self._process or self._process.poll() is not None:
                self.close()
                self._process = self._started(log)
        assert self._process.stdout
        if not (self._send(str(entry.absolute())) and self._process.stdout.readline()):
            self.close()
        return (entry / _LOG).read_text(errors="replace")[-500:]

    def close(self) -> None:
        """Not while it attends a run."""
        if self._process:
            self._send(None)
            self._process.communicate()
            self._process = None

    def _started(self, log: IO[bytes]) -> subprocess.Popen[bytes]:
        undone = {k: own for k, (its, own) in self._imposed.items() if os.environ.get(k) == its}
        env = {name: value for name, value in (os.environ | undone).items() if value is not None}
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        return subprocess.Popen(
            command, bufsize=0, stdin=pipe, stdout=pipe, stderr=log, env=env, **_DETACHED
        )

    def _send(self, entry: str | None) -> bool:
        assert self._process
        assert self._process.stdin
        with suppress(OSError):
            return bool(self._process.stdin.write(f"{json.dumps(entry)}\n".encode()))
        return False


def attend(entry: Path, imposed: Imposed | None = None) -> str:
    """With a process of its own."""
    with closing(KeeperProcess(imposed)) as process:
        return process.attend(entry)


def ask_to_stop(entry: Path) -> None:
    with suppress(OSError):  # The folder may have been moved, or the disk be full.
        (entry / "stop").touch()


def is_busy(entry: Path) -> bool:
    started = records.read(entry / "started.json")
    is_ours = bool(started) and started.get("entry") in (None, _identity(entry))
    return is_ours and time.time() < started["time"] + _SILENCE and not Ending.of(entry)


class Keeper:
    def __init__(self, entry: Path) -> None:
        self.entry, self.job = entry, records.read(entry / "job.json")
        self.signalled, self.began = threading.Event(), time.monotonic()

    def keep(self) -> None:
        with locked(self.entry / "lock"):
            if Ending.of(self.entry):
                return
            if (self.entry / "started.json").exists() or not self.job:
                self._clear_up(records.read(self.entry / "started.json"))
                return
            for number in _STOPS:
                signal.signal(number, lambda *_: self.signalled.set())
            reserve(self.entry)
            self._beat(Family([]))
            for command in self.job["commands"]:
                ending = self._run(self._with_own_files(command))
                if not ending.is_good:
                    break
            result = self.job.get("result")
            ending.save(self.entry, result and self.entry / self.job["folder"] / result)

    def _with_own_files(self, command: list[str]) -> list[str]:
        """A file that an earlier step made comes before one of that name beside the study."""
        folder, own = self.entry / self.job["folder"], self.job.get("beside", {})
        return [
            own[word][0] if word in own and (folder / own[word][1]).is_file() else word
            for word in command
        ]

    def _clear_up(self, started: dict[str, Any] | None) -> None:
        """The first keeper died, or it serves the folder of which this one is a copy. Or it does
        not share our locks, as on another host."""
        is_here = started is not None and started["host"] == socket.gethostname()
        first = Family.restored(started.get("keeper", []) if started and is_here else [])
        first.update()
        if started and is_here and not first.works_in(self.entry):
            solver = Family.restored(started["processes"])
            folder = self.entry / (self.job or {}).get("folder", "")
            if started.get("entry") == _identity(self.entry) or solver.works_in(folder):
                solver.end()
        elif started:
            heard = time.monotonic()
            while not Ending.of(self.entry) and time.monotonic() < heard + _SILENCE:
                time.sleep(1)
                if started != (started := records.read(self.entry / "started.json")):
                    heard = time.monotonic()
        if not Ending.of(self.entry):
            Ending(interrupted=True).save(self.entry)

    def _run(self, command: list[str]) -> Ending:
        folder = self.entry / self.job["folder"]
        if self._stopped():
            return Ending(interrupted=True)
        try:
            with (folder / STDOUT).open("ab") as out, (folder / STDERR).open("ab") as err:
                process = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=os.environ
                    | self.job.get("environment", {})
                    | {"PWD": str(folder.resolve())},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    process_group=None if sys.platform == "win32" else 0,
                )
        except OSError as error:
            return Ending(f"{command[0]} could not be started: {error.strerror}")
        family = Family([])
        try:
            return self._watch(process, family)
        finally:
            family.adopt()
            family.end(group=process.pid)

    def _watch(self, process: subprocess.Popen[bytes], family: Family) -> Ending:
        timeout, told, due = self.job["timeout"], None, 0.0
        # With a timeout, `wait` polls, and would double the time of a cheap solver.
        (waiter := threading.Thread(target=process.wait, daemon=True)).start()
        while True:
            family.adopt()
            if family.members != told or time.monotonic() > due:
                self._beat(family)
                told, due = family.members, time.monotonic() + _BEAT
            waiter.join(_POLL)
            status, seconds = process.returncode, time.monotonic() - self.began
            if status == 0:
                return Ending("", 0, seconds)
            # A scheduler that ends the whole job may reach the solver a moment before us.
            if status is not None and (status < 0 or status > 128):
                self.signalled.wait(2 * _POLL)
            if self._stopped():
                return Ending("", status, seconds, interrupted=True)
            if status is not None:
                how = (
                    f"was ended by signal {-status}"
                    if status < 0
                    else f"exited with status {status}"
                )
                return Ending(f"it {how}", status, seconds)
            if timeout and seconds > timeout:
                return Ending(f"it passed the timeout of {timeout:g} s", None, seconds)

    def _stopped(self) -> bool:
        return self.signalled.is_set() or (self.entry / "stop").exists()

    def _beat(self, family: Family) -> None:
        state = {"host": socket.gethostname(), "time": time.time(), "processes": family.listed()}
        state |= {"keeper": Family([psutil.Process()]).listed(), "entry": _identity(self.entry)}
        # A full disk, or a reader that holds the file on Windows, must not cost the run.
        with suppress(OSError):
            records.write(self.entry / "started.json", state)


def _identity(entry: Path) -> int:
    """Stays when a folder is renamed, and differs in a copy."""
    return entry.stat().st_ino


def _serve() -> None:
    """The other end of a `KeeperProcess`."""
    receive_orphans()
    while entry := json.loads(sys.stdin.readline() or "null"):
        os.chdir(entry)
        with Path(_LOG).open("ab") as log:
            os.dup2(log.fileno(), sys.stderr.fileno())
        (keeper := Keeper(Path())).keep()
        for number in _STOPS:
            signal.signal(number, signal.SIG_DFL)
        if keeper.signalled.is_set():
            return
        os.chdir(Path(entry).anchor)
        # The orphans that it received and ended would pile up as zombies.
        psutil.wait_procs(psutil.Process().children(), timeout=0)
        with suppress(OSError):  # The study may be gone.
            os.write(sys.stdout.fileno(), b"\n")


if __name__ == "__main__":
    _serve()
