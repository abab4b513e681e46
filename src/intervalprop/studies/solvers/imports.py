"""The user's own modules that some Python code imports, directly or through each other."""

import ast
from collections.abc import Iterator, Sequence
from pathlib import Path

from intervalprop.studies.solvers.solver import digest


def modules(files: Sequence[Path], source: str, folders: Sequence[Path]) -> dict[str, str]:
    """By description, a digest of the code of these `files`, and of all that they or `source`
    import from the `folders` or from their own."""
    found: dict[Path, tuple[str, str]] = {}
    waiting = [*files, *_imported(source, None, folders)]
    while waiting:
        if (path := waiting.pop().resolve()) not in found:
            code = _code(path)
            name = path.parent.name if path.stem == "__init__" else path.stem
            found[path] = f"the module {name}", code
            waiting += _imported(code, path.parent, [path.parent, *folders])
    return {
        name: digest("".join(sorted(code for other, code in found.values() if other == name)))
        for name, _ in found.values()
    }


def _code(path: Path) -> str:
    """Without comments and layout."""
    content = path.read_bytes()
    try:
        return ast.unparse(ast.parse(content))
    except (SyntaxError, ValueError):
        return content.decode(errors="replace")


def _imported(source: str, own: Path | None, folders: Sequence[Path]) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files(alias.name, folders)
        elif isinstance(node, ast.ImportFrom):
            roots = [own, *own.parents][node.level - 1 :][:1] if node.level and own else folders
            for alias in node.names:
                yield from _files(f"{node.module or ''}.{alias.name}".strip("."), roots)


def _files(name: str, folders: Sequence[Path]) -> Iterator[Path]:
    """Those of the module, and of each package that holds it."""
    for folder in folders:
        parts = name.split(".")
        stems = (folder.joinpath(*parts[:end]) for end in range(1, len(parts) + 1))
        paths = (it for stem in stems for it in (stem.with_suffix(".py"), stem / "__init__.py"))
        if found := [path for path in paths if path.is_file()]:
            yield from found
            return
