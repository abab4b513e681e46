"""What an MLflow model needs to run on another machine."""

import base64
import hashlib
import platform
import zipfile
from importlib import metadata
from pathlib import Path

import yaml

_PACKAGE = Path(__file__).resolve().parents[1]
_WHEEL = b"Wheel-Version: 1.0\nGenerator: intervalprop\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def write_environment(folder: Path) -> None:
    """The three files from which MLflow builds an environment, and the wheel that they name."""
    pinned = [f"{name}=={metadata.version(name).partition('+')[0]}" for name in ("mlflow", "torch")]
    requirements, python = [*pinned, *_write_wheel(folder)], platform.python_version()
    conda = [f"python={python}", "pip", {"pip": requirements}]
    texts = {
        "requirements.txt": "\n".join(requirements) + "\n",
        "conda.yaml": yaml.safe_dump({"channels": ["conda-forge"], "dependencies": conda}),
        "python_env.yaml": yaml.safe_dump(
            {
                "python": python,
                "build_dependencies": ["pip"],
                "dependencies": ["-r requirements.txt"],
            }
        ),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")


def _write_wheel(folder: Path) -> list[str]:
    """The running code, since its source may be gone, and on an index its name a stranger's."""
    try:
        installed = metadata.distribution("intervalprop")
    except metadata.PackageNotFoundError:
        return []
    name = f"intervalprop-{installed.version}"
    files = {
        path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes()
        for path in sorted(_PACKAGE.rglob("*.py"))
    }
    files[f"{name}.dist-info/METADATA"] = (installed.read_text("METADATA") or "").encode()
    files[f"{name}.dist-info/WHEEL"] = _WHEEL
    record = f"{name}.dist-info/RECORD"
    lines = [f"{path},sha256={_digest(content)},{len(content)}" for path, content in files.items()]
    files[record] = "\n".join([*lines, f"{record},,\n"]).encode()

    wheel = f"wheels/{name}-py3-none-any.whl"
    (folder / "wheels").mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / wheel, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return [wheel]


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
