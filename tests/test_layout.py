"""The code is laid out as the manual says."""

import ast
import re

from support import ROOT

import daskmc as mc

PACKAGE = ROOT / "daskmc"


def layers():
    section = (ROOT / "docs/architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", section, re.M)
    return {name: depth for depth, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}


def imports():
    """Pairs of top-level modules, with the imports inside functions."""
    for file in PACKAGE.rglob("*.py"):
        importer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            for name in [f"{node.module}.{name}" for name in names] if isinstance(node, ast.ImportFrom) else names:
                if name.startswith("daskmc.") and name != "daskmc.__version__":
                    yield importer, name.split(".")[1]


def test_every_module_has_a_layer():
    modules = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert modules - {"__init__"} == layers().keys()


def test_imports_point_down():
    depth, pairs = layers(), set(imports())
    assert [(importer, imported) for importer, imported in pairs if depth[imported] < depth[importer]] == []
    assert not pairs & {("models", "products"), ("products", "models")} and ("cli", "job") in pairs


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in mc.__all__ if not re.search(rf"`{name}\b", page) or not getattr(mc, name)] == []
