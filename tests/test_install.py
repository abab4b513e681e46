"""The package declares what it imports. test_readme.py installs and runs it."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from support import PROJECT


def imported():
    for file in PROJECT.glob("src/**/*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield (getattr(node, "module", None) or node.names[0].name).partition(".")[0]


def test_every_import_is_a_declared_dependency_with_a_pin():
    def name(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared, owners = set(map(name, project["dependencies"])), packages_distributions()
    optional = {"dask", "distributed", "onnx"}
    for module in set(imported()) - sys.stdlib_module_names - optional - {"intervalprop"}:
        assert declared & set(map(name, owners[module])), module
    pins = re.findall(r"^\S+(?===)", (PROJECT / "constraints.txt").read_text(), re.MULTILINE)
    assert declared <= set(map(name, pins))
