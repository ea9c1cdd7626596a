"""Arrays on disk, one file a scenario, so that memory stays flat and finished work survives a crash."""

import hashlib
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.errors import SolveError
from stochcgen.files import atomic, remove


def key_of(kind: str, *arrays: Array | float) -> str:
    """A name that depends on the inputs alone, so that equal work is found again."""
    digest = hashlib.blake2b(digest_size=12)
    for array in arrays:
        digest.update(repr(np.shape(array)).encode() + np.ascontiguousarray(array, dtype=float).tobytes())
    return f"{kind}-{digest.hexdigest()}"


class Store:
    """Named sets of arrays in NumPy's .npz format, never pickled."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __contains__(self, key: str) -> bool:
        return zipfile.is_zipfile(self._path(key))  # a file cut short by a power failure counts as absent

    def put(self, key: str, arrays: Arrays) -> str:
        with atomic(self._path(key)) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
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
        for path in self.folder.glob("*"):
            if unwanted(path.stem):
                remove(path)

    def _path(self, key: str) -> Path:
        return self.folder / f"{Path(key).name}.npz"
