import ast
import inspect
from pathlib import Path

import pytest

import fvicm_sm
import r_bridge

PACKAGE = Path(fvicm_sm.__file__).parent
LAYERS = [
    *("_typing", "_limits", "_progress", "_threads", "_warnings", "exceptions", "datasets"),
    *("_engine", "_formula", "_design", "_fitted", "_inference", "_report"),
    *("results", "model", "_files", "_scan", "__init__", "_cli"),
]
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


@pytest.mark.parametrize("path", FILES, ids=str)
def test_imports_run_one_way(path):
    layer = path.with_suffix("").parts[0]
    for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            top, *rest = getattr(node, "module", node.names[0].name).split(".")
            assert top != "r_bridge"
            assert top != "patsy" or layer == "_formula"
            assert top != "pandas" or layer != "_engine"
            if top == "fvicm_sm":
                assert LAYERS.index([*rest, "__init__"][0]) <= LAYERS.index(layer)


@pytest.mark.parametrize("owner", [fvicm_sm, fvicm_sm.datasets, r_bridge, fvicm_sm.FVICMResults])
def test_public_names_are_in_the_manual(owner):
    manual = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for name in getattr(owner, "__all__", None) or vars(owner):
        if not name.startswith("_"):
            assert name in manual
            assert inspect.getdoc(getattr(owner, name))
