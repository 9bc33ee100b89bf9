"""Gives the site the pages that are not files in this folder: the README, CONTRIBUTING.md and the docstrings."""

from pathlib import Path

from mkdocs.structure.files import File

import daskmc

ROOT = Path(__file__).parent.parent


def from_the_root(name):
    return (ROOT / name).read_text().replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")


def entry(name):
    """Most classes are described by their keys, and their methods are not public."""
    with_members = name in {"Job", "Result", "Model", "closed_forms", "sheets"}
    return f"::: daskmc.{name}" + ("" if with_members else "\n    options: {members: false}")


def on_files(files, config):
    names = sorted(daskmc.__all__, key=lambda name: (name[0].isupper(), name))
    pages = {
        "index.md": from_the_root("README.md"),
        "contributing.md": from_the_root("CONTRIBUTING.md"),
        "docstrings.md": "\n\n".join(["# Functions and classes", *map(entry, names)]),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files
