"""The manual's code runs, and prints what the manual shows. `make docs` checks the links."""

import os
import re
import sys

import pytest
from support import ROOT

from experiments.tutorials import TUTORIALS, follow

PAGES = [page for page in [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")] if "```python" in page.read_text()]


def intervals(text):
    return [(float(middle), float(half)) for middle, half in re.findall(r"(-?[\d.]+) ± ([\d.]+)", text)]


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    for block, printed in follow(page, tmp_path, slurm="DASKMC_TEST_SLURM" in os.environ):
        shown = block[4]
        assert printed.count("\n") == shown.count("\n"), printed
        for (found, error), (stated, half_width) in zip(intervals(printed), intervals(shown), strict=True):
            assert abs(found - stated) <= 2 * (error + half_width) and error <= 4 * half_width, printed
    if page in TUTORIALS:
        pictures = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text())
        assert pictures and all((tmp_path / name).exists() for name in pictures)
