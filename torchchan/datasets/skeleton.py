"""An HDF5 file's structure, planned in memory.

The HDF5 library crashes the process after a write has failed, so it must never meet a full disk. Here it only lays
out the file. The samples go straight to their offsets, and the structure follows them: until then the file is no HDF5
file at all, and no reader can mistake it for a complete one.
"""

import io
from typing import Any, BinaryIO

import h5py


class Skeleton(io.RawIOBase):
    """A file object for h5py that keeps only the pieces written to it, however far apart they lie."""

    def __init__(self) -> None:
        self.size = self._position = 0
        self._pieces: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self._pieces.append((self._position, piece))
        self.size = max(self.size, self.seek(len(piece), io.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = bytes(len(view))
        for offset, piece in self._pieces:
            low, high = max(start, offset), min(start + len(view), offset + len(piece))
            if low < high:
                view[low - start : high - start] = piece[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def write_to(self, file: BinaryIO) -> None:
        """Put the structure around the samples. The last piece that HDF5 wrote at offset 0 is the one that counts."""
        file.truncate(self.size)
        for offset, piece in sorted(self._pieces, key=lambda item: item[0] == 0):
            file.seek(offset)
            file.write(piece)


def reserve(file: h5py.File, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """A contiguous dataset that has its offset in the file, and nothing written there."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return file.create_dataset(name, shape, dtype, dcpl=properties)
