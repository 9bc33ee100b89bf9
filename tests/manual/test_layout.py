"""The code is laid out as the manual says. `make lint` checks which way its imports point."""

import re

from support import ROOT

import daskmc as mc

FOLDERS = {path.parent.name for path in (ROOT / "daskmc").glob("*/__init__.py")}


def test_the_architecture_page_and_the_tests_have_every_folder():
    page = (ROOT / "docs/architecture.md").read_text()
    assert set(re.findall(r"^\| `(\w+)/`", page, re.M)) == FOLDERS
    assert {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")} >= FOLDERS


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in mc.__all__ if not re.search(rf"`{name}\b", page) or not getattr(mc, name)] == []
