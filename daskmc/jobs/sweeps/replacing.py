"""Puts a whole store in place, so that a kill at any moment leaves the old one or the new one."""

import ctypes
import glob
import io
import os
import shutil
import sys
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daskmc.jobs.sweeps import layout, loading, locks
from daskmc.jobs.sweeps.folders import PRIVATE, Disk, Files, Folder

_CURRENT_FOLDER, _RENAME_EXCHANGE = -100, 2


@contextmanager
def drafted(disk: Disk, files: Files) -> Iterator[Path]:
    """A store beside this one, under a hidden name. Whatever has that name at the end is removed."""
    draft = disk.path.with_name(f"{_draft_prefix(disk.path)}{uuid.uuid4().hex[:8]}")
    try:
        (draft / PRIVATE).mkdir(parents=True)
        Disk(draft, disk.durable).write_many(files)
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def replace(folder: Folder, files: Files, check: Callable[[], None]) -> None:
    """The caller has the turn for everything, and `check` raises once it is lost. The turn is of no use afterwards."""
    if isinstance(folder, Disk) and _exchanged(folder, files, check):
        return
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for key, data in files.items():
            archive.writestr(key, data)
    check()
    folder.write(layout.NEXT, packed.getvalue())
    check()
    # From here on, the archive is the store.
    folder.remove(layout.LISTING)
    _unpack(folder, files, check)


def is_untidy(folder: Folder) -> bool:
    """Whether a writer is making or replacing the store, or was killed while it did."""
    return bool(_drafts(folder)) or layout.NEXT.rpartition("/")[2] in folder.sizes(PRIVATE)


def tidy(folder: Folder, check: Callable[[], None]) -> None:
    """Finish or drop what a killed writer began. The caller has the turn for everything."""
    if folder.read(layout.LISTING) is None and (staged := folder.read(layout.NEXT)):
        _unpack(folder, loading.unzipped(folder, staged), check)
    check()
    folder.remove(layout.NEXT)
    for draft in _drafts(folder):
        shutil.rmtree(draft, ignore_errors=True)


def _unpack(folder: Folder, files: Files, check: Callable[[], None]) -> None:
    def put(key: str) -> None:
        check()
        folder.write(key, files[key]) if key in files else folder.remove(key)

    # Without these two, other programs refuse the store rather than read a mixture.
    last = layout.GROUP, layout.LISTING
    check()
    folder.remove(layout.GROUP)
    arrays = sorted({key.partition("/")[0] for key in files if "/" in key})
    listed = zip(arrays, folder.each(folder.sizes, arrays), strict=True)
    old = {f"{array}/{name}" for array, names in listed for name in names if name[0].isdigit()}
    folder.each(put, sorted((old | files.keys()).difference(last)))
    for key in last:
        folder.each(put, [key])
    folder.remove(layout.NEXT)


def _exchanged(disk: Disk, files: Files, check: Callable[[], None]) -> bool:
    """Linux swaps two folders in one step, on a local disk. Other programs can then read the store throughout."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    has_other_files = disk.sizes().keys() - {key.partition("/")[0] for key in files}
    if not swap or has_other_files or disk.path == Path.cwd():
        return False
    with suppress(OSError), drafted(disk, files) as draft:
        shutil.copymode(disk.path, draft)
        os.link(disk.path / locks.KEY, draft / locks.KEY)
        check()
        return not swap(_CURRENT_FOLDER, bytes(draft), _CURRENT_FOLDER, bytes(disk.path), _RENAME_EXCHANGE)
    return False


def _draft_prefix(path: Path) -> str:
    return f".{path.name}.draft-"


def _drafts(folder: Folder) -> list[Path]:
    if not isinstance(folder, Disk):
        return []
    return list(folder.path.parent.glob(glob.escape(_draft_prefix(folder.path)) + "[0-9a-f]" * 8))
