"""`ui`: MLflow's own UI, on this folder's store."""

import socket
from pathlib import Path

from intervalprop.commands.options import Command, add_root
from intervalprop.errors import InputError
from intervalprop.tracking import location

_HOST = "127.0.0.1"


def declare(command: Command) -> None:
    add = command("ui", "open MLflow's UI on this folder's runs, on loopback")
    add("--port", type=int, default=5000)
    add_root(add)


def run(port: int, root: Path) -> None:
    uri = location.tracking_uri(root)
    if uri.startswith(("http://", "https://")):
        print(f"MLFLOW_TRACKING_URI names a server, which has its own UI: {uri}")
        return
    if uri == location.local_uri(root) and not location.database(root).exists():
        raise InputError(
            f"There are no runs in {root} yet. Run `intervalprop fit`, or give --root."
        )
    try:
        socket.create_server((_HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} is not free. Choose another with --port.") from error

    from intervalprop.tracking.server import serve
    from intervalprop.tracking.store import comparison_page

    print(f"MLflow is starting. Open http://{_HOST}:{port}/{comparison_page(root)}", flush=True)
    serve(uri, root, _HOST, port)
