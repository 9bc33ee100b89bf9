"""Does what a tutorial tells its reader to do. `python -m experiments.tutorials` renews their output and pictures.

A block of code with a title is a file to save. Any other `python` or `sh` block is run, and a `text` block right after
it shows what it printed.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.report import shrink

ROOT = Path(__file__).parent.parent
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```\n(?:\n```text\n(.*?)^```)?', re.M | re.S)


def needs_slurm(commands):
    return "sbatch" in commands or "slurm.toml" in commands


def printed_by(language, code, names):
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        return printed.getvalue()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True, env=os.environ | {"PATH": path})
    if done.returncode:
        raise RuntimeError(f"{code}failed with:\n{done.stderr}")
    return done.stdout


def follow(page, folder, slurm=False):
    """Each block that shows its output, as a match of `BLOCK`, with what it printed this time."""
    for name in ("cluster", "experiments"):
        (folder / name).symlink_to(ROOT / name)
    names, outputs = {"__name__": "__main__"}, []
    with contextlib.chdir(folder):
        for block in BLOCK.finditer(page.read_text()):
            language, title, code, shown = block.groups()
            if title:
                Path(title).write_text(code)
            elif language == "python" or (language == "sh" and page in TUTORIALS and (slurm or not needs_slurm(code))):
                printed = printed_by(language, code, names)
                outputs += [(block, printed)] if shown is not None else []
    return outputs


def renew(page):
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder:
        for block, printed in reversed(follow(page, Path(folder))):
            text = text[: block.start(4)] + printed + text[block.end(4) :]
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", text):
            if (drawn := Path(folder, Path(picture).name)).exists():
                shutil.copy(drawn, page.parent / picture)
                shrink(page.parent / picture)
    page.write_text(text)


if __name__ == "__main__":
    for each in map(Path.resolve, map(Path, sys.argv[1:] or [ROOT / "README.md", *TUTORIALS])):
        renew(each)
