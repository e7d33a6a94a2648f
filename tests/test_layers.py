"""Imports run one way, and reach only public scikit-learn modules."""

import ast
from pathlib import Path

import sklearn_transport

PACKAGE = Path(sklearn_transport.__file__).parent
LAYERS = [
    *["_typing", "_warnings", "_parameters", "_tilting", "_grid", "_samples", "_nuisance"],
    *["_results", "_inference", "_transporters", "_pipeline", "_calibration", "_plot", "datasets"],
]


def test_imports():
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        parts = file.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.ImportFrom):
                continue
            if node.level == len(parts):
                assert LAYERS.index(node.module.split(".")[0]) < LAYERS.index(parts[0]), file
            elif not node.level and node.module.startswith("sklearn"):
                names = [*node.module.split("."), *(alias.name for alias in node.names)]
                assert not any(name.startswith("_") for name in names), file
