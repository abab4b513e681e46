"""MLflow's own server, on a run root."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from intervalprop.errors import InputError
from intervalprop.tracking import location


def serve(uri: str, root: Path, host: str, port: int) -> None:
    options = {
        "--backend-store-uri": uri,
        "--default-artifact-root": location.artifacts_uri(root.resolve()),
        "--host": host,
        "--port": str(port),
        "--workers": "1",
    }
    command = [sys.executable, "-m", "mlflow", "server", "--no-serve-artifacts"]
    command += [word for option in options.items() for word in option]
    # The background job runners serve language-model features, and cost a process each.
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    with subprocess.Popen(command, env=environment) as server:
        try:
            if server.wait():
                raise InputError("MLflow's server stopped; its own messages above say why.")
        finally:
            # On Windows a terminated process cannot pass the signal on to its workers.
            with suppress(psutil.Error):
                for worker in psutil.Process(server.pid).children(recursive=True):
                    worker.terminate()
            server.terminate()
