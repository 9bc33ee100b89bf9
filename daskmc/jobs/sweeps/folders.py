"""Where a store's files lie: on a disk, or at an fsspec URL. A file is either whole or not there."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from daskmc.core.errors import InputError
from daskmc.core.extras import require

Files = dict[str, bytes]

# Hidden files go in this array's folder, where zarr does not warn of them.
PRIVATE = "done"
_REQUESTS_AT_ONCE = 16


class Folder(ABC):
    """Keys are paths inside it. Every failure is an `OSError`."""

    @abstractmethod
    def read(self, key: str) -> bytes | None: ...

    @abstractmethod
    def write(self, key: str, data: bytes) -> None:
        """One writer at a time for each key."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """If it is there."""

    @abstractmethod
    def sizes(self, key: str = "") -> dict[str, int]:
        """What lies directly inside one of its folders, by name."""

    def mark(self, key: str, size: int) -> None:
        """Write a file of which only the name and the size matter."""
        self.write(key, bytes(size))

    def each(self, action: Callable[[str], Any], keys: Iterable[str]) -> list[Any]:
        """In any order. Even after an interrupt, none is still under way when this ends."""
        return list(map(action, keys))

    def read_many(self, keys: Iterable[str]) -> Files:
        keys = list(keys)
        return {key: data for key, data in zip(keys, self.each(self.read, keys), strict=True) if data is not None}

    def write_many(self, files: Mapping[str, bytes]) -> None:
        self.each(lambda key: self.write(key, files[key]), files)


class Disk(Folder):
    """If it is `durable`, a file is on the disk before it has its name. The zarr library never flushes."""

    def __init__(self, path: Path, durable: bool = True) -> None:
        self.path, self.durable = path, durable

    def __str__(self) -> str:
        return str(self.path)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        target = self.path / key
        temporary = (target.parent if "/" in key else self.path / PRIVATE) / f".writing-{key.replace('/', '-')}"
        temporary.parent.mkdir(exist_ok=True)
        with temporary.open("wb") as file:
            file.write(data)
            if self.durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(target)

    def mark(self, key: str, size: int) -> None:
        (self.path / key).parent.mkdir(exist_ok=True)
        with (self.path / key).open("ab") as file:
            file.truncate(size)

    def remove(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def sizes(self, key: str = "") -> dict[str, int]:
        found = {}
        with suppress(FileNotFoundError):
            for entry in (self.path / key).iterdir():
                with suppress(FileNotFoundError):
                    found[entry.name] = entry.stat().st_size
        return found


class Remote(Folder):
    """In an object store, whose credentials and endpoint come from the environment or fsspec's configuration."""

    def __init__(self, url: str) -> None:
        import fsspec

        if url.startswith(("s3:", "s3a:")):
            require("s3fs", "s3")
        try:
            self._system, root = fsspec.url_to_fs(url, use_listings_cache=False)
        except Exception as error:  # each protocol has errors of its own
            raise InputError(f"is not a usable URL: {error}", "store", _without_password(url)) from None
        self._url, self._root = _without_password(url), root.rstrip("/")
        if not self._root:
            raise InputError("must name a bucket and a folder in it", "store", self._url)

    def __str__(self) -> str:
        return self._url

    def read(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return self._call(self._system.cat_file, key)
        return None

    def write(self, key: str, data: bytes) -> None:
        self._call(self._system.pipe_file, key, data)

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._call(self._system.rm_file, key)

    def sizes(self, key: str = "") -> dict[str, int]:
        with suppress(FileNotFoundError):
            entries = self._call(self._system.ls, key, detail=True)
            return {each["name"].rpartition("/")[2]: each["size"] for each in entries if not each["name"].endswith("/")}
        return {}

    def each(self, action: Callable[[str], Any], keys: Iterable[str]) -> list[Any]:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(action, keys))

    def _call(self, request: Callable[..., Any], key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return request(f"{self._root}/{key}".rstrip("/"), *arguments, **options)
        except OSError:
            raise
        except Exception as error:  # such as botocore's, for a server that is down
            raise OSError(str(error) or type(error).__name__) from error


def folder_at(given: Any, durable: bool = True) -> Folder:
    if isinstance(given, str) and (url := re.match(r"(\w\w+)://", given)) and "::" not in given.partition("://")[0]:
        if url[1] in ("file", "local"):
            return Disk(destination(given[url.end() :]), durable)
        if url[1] not in ("http", "https"):
            return Remote(given)
    return Disk(destination(given, "a path on a disk, or one URL such as s3://bucket/out.zarr"), durable)


def destination(given: Any, wanted: str = "a path on a disk") -> Path:
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    # One letter before the colon is a Windows drive. fsspec chains its protocols with two colons.
    if not isinstance(given, str) or re.match(r"\w\w+:[/:]", given) or not given:
        raise InputError(f"must be {wanted}", "store", given)
    try:
        return Path(given).expanduser().resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"is not a usable path: {error}", "store", given) from None


def reason(error: OSError) -> str:
    return error.strerror or str(error)


def _without_password(url: str) -> str:
    return re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", url)
