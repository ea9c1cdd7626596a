"""Arrays on disk, one file a scenario, so that memory stays flat and finished work survives a crash."""

import hashlib
import os
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import SolveError
from stochcgen.base.files import atomic, remove


def key_of(kind: str, *arrays: Array | float, text: Iterable[str] = ()) -> str:
    """A name that depends on the inputs alone, so that equal work is found again."""
    digest = hashlib.blake2b("".join(text).encode(), digest_size=12)
    for array in arrays:
        digest.update(repr(np.shape(array)).encode() + np.ascontiguousarray(array, dtype=float).tobytes())
    return f"{kind}-{digest.hexdigest()}"


class Store:
    """Named sets of arrays in NumPy's .npz format, never pickled."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __contains__(self, key: str) -> bool:
        return zipfile.is_zipfile(self._path(key))  # a file cut short by a power failure counts as absent

    def keys(self) -> set[str]:
        names = os.listdir(self.folder) if self.folder.is_dir() else []
        return {name.removesuffix(".npz") for name in names if name.endswith(".npz")}

    def pack(self, keys: Iterable[str]) -> dict[str, bytes]:
        """The files of those keys that it has, for another store to `unpack`."""
        return {key: path.read_bytes() for key in keys if (path := self._path(key)).exists()}

    def unpack(self, files: dict[str, bytes]) -> None:
        for key, content in files.items():
            with atomic(self._path(key)) as scratch:
                scratch.write_bytes(content)

    def put(self, key: str, arrays: Arrays, compress: bool = True) -> str:
        save = np.savez_compressed if compress else np.savez
        with atomic(self._path(key)) as scratch, scratch.open("wb") as file:
            save(file, allow_pickle=False, **arrays)
        return key

    def add(self, kind: str, arrays: Arrays) -> str:
        """Store arrays under a name made from their contents."""
        return self.put(key_of(kind, *arrays.values()), arrays)

    def get(self, key: str, *names: str) -> Arrays:
        """The arrays with these names, or all of them."""
        try:
            with np.load(self._path(key), allow_pickle=False) as file:
                return {name: file[name] for name in names or file.files}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise SolveError(f"{self._path(key)} is damaged ({error}); start the run afresh") from None

    def discard(self, unwanted: Callable[[str], bool]) -> None:
        for key in filter(unwanted, self.keys()):
            remove(self._path(key))

    def _path(self, key: str) -> Path:
        return self.folder / f"{Path(key).name}.npz"
