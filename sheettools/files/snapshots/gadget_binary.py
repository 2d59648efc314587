"""GADGET's binary formats 1 and 2, with the classic header or GADGET-4's, in either byte order.

Both are Fortran records: a byte count, the data, the count again. Format 2 puts a record with a
label before each. Counts have 32 bits, so those of large blocks are compared modulo 2³².
"""

import os
import struct
from itertools import accumulate
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import open_binary
from sheettools.files.snapshots.parts import Field, Stated

CLASSIC_BYTES = 256
LABEL_BYTES = 8
GADGET4_TYPES = {24 * types + 48: types for types in range(2, 17)}  # by the header's size
LABELS: dict[bytes, Field] = {
    b"POS ": "position",
    b"VEL ": "velocity",
    b"ID  ": "ids",
    b"MASS": "mass",
}
TITLES = {"position": "positions", "velocity": "velocities", "ids": "IDs", "mass": "masses"}


class _Block(NamedTuple):
    offsets: list[int]  # of the first row of each type
    dtype: np.dtype
    columns: tuple[int, ...]


class BinaryPart:
    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self._stream: IO[bytes] | None = None
        self._blocks: dict[Field, _Block] = {}
        try:
            self._size = os.fstat(self._opened().fileno()).st_size
            self._order, self._labelled = self._recognise()
            self._find_blocks(self._read_header())
        except BaseException:
            self.close()
            raise
        self.weighed = set(self._without_mass()) if "mass" in self._blocks else set()

    def read(self, field: Field, kind: int, start: int, stop: int) -> np.ndarray:
        block = self._blocks[field]
        rows = np.empty((stop - start, *block.columns), block.dtype)
        stream = self._opened()
        stream.seek(
            block.offsets[kind] + start * block.dtype.itemsize * (3 if block.columns else 1)
        )
        if stream.readinto(rows.reshape(-1).view(np.uint8)) < rows.nbytes:  # type: ignore[attr-defined]
            raise self._cut_off(TITLES[field])
        if block.dtype.names:
            return rows["high"].astype(np.uint64) << 32 | rows["low"]
        return rows

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
        self._stream = None

    def _opened(self) -> IO[bytes]:
        if self._stream is None:
            self._stream = open_binary(self.path, self.name)
        return self._stream

    def _cut_off(self, what: str) -> BadInput:
        return BadInput(
            f"{self.name}: the file is cut off in its {what}, after {self._size} bytes, and "
            "holds less than its header claims: copy or make it again"
        )

    def _damaged(self, cause: str) -> BadInput:
        return BadInput(f"{self.name}: this GADGET file is damaged: {cause}")

    def _unpack(self, layout: str, offset: int, what: str) -> tuple:
        size = struct.calcsize(self._order + layout)
        if offset + size > self._size:
            raise self._cut_off(what)
        return struct.unpack(self._order + layout, os.pread(self._opened().fileno(), size, offset))

    def _recognise(self) -> tuple[str, bool]:
        start = self._opened().read(8)
        for order in "<>" if len(start) == 8 else "":
            (size,) = struct.unpack(order + "I", start[:4])
            if size == LABEL_BYTES and start[4:] == b"HEAD":
                return order, True
            if size == CLASSIC_BYTES or size in GADGET4_TYPES:
                return order, False
        if start.startswith(b"\x1f\x8b"):
            raise BadInput(f"{self.name}: this is compressed with gzip: pipe it in through zcat")
        what = "text" if start.isascii() and b"\0" not in start else "in no known format"
        remedy = ": if a command printed it, give that command -o - or -o FILE"
        raise BadInput(
            f"{self.name}: not a snapshot: it is {what}, and HDF5 or GADGET binary is needed"
            + remedy * start.startswith(b"#")
        )

    def _after_record(self, offset: int, size: int, what: str) -> int:
        """Check that both counts of the record at `offset` say `size`, and return its end."""
        counts = self._unpack("I", offset, what) + self._unpack("I", offset + 4 + size, what)
        if counts != (size % 2**32,) * 2:
            raise self._damaged(f"the byte counts before and after its {what} differ")
        return offset + size + 8

    def _read_header(self) -> int:
        offset = self._after_record(0, LABEL_BYTES, "header") if self._labelled else 0
        (size,) = self._unpack("I", offset, "header")
        if size != CLASSIC_BYTES and size not in GADGET4_TYPES:
            raise self._damaged(f"no known header has {size} bytes")
        end = self._after_record(offset, size, "header")

        def field(layout: str, at: int) -> tuple:
            return self._unpack(layout, offset + 4 + at, "header")

        cosmology: dict[str, Any] = {}
        if size == CLASSIC_BYTES:
            counts, masses, (time, redshift) = (
                field("6I", 0),
                field("6d", 24),
                field("2d", 72),
            )
            words = zip(field("6I", 96), field("6I", 168), strict=True)
            totals = tuple(low + (high << 32) for low, high in words)
            files, box, omega_m, omega_lambda, hubble = field("i4d", 124)
            cosmology = {"omega_m": omega_m or None, "hubble": hubble or None}
            cosmology["omega_lambda"] = omega_lambda
        else:
            types = GADGET4_TYPES[size]
            counts, totals = field(f"{types}Q", 0), field(f"{types}Q", 8 * types)
            masses = field(f"{types}d", 16 * types)
            time, redshift, box, files = field("3di", 24 * types)
        self.stated = Stated(
            format=f"GADGET binary format {1 + self._labelled}, "
            f"{'classic' if size == CLASSIC_BYTES else 'GADGET-4'} header, "
            f"{'little' if self._order == '<' else 'big'}-endian",
            counts=counts,
            totals=totals,
            files=files or 1,
            masses=masses,
            box=box,
            times=(time,) if time else (),
            redshift=redshift,
            **cosmology,
        )
        return end

    def _without_mass(self) -> list[int]:
        return [kind for kind in self.stated.kinds if not self.stated.masses[kind]]

    def _find_blocks(self, offset: int) -> None:
        if not self.stated.kinds:
            return
        wanted = [field for field in LABELS.values() if field != "mass" or self._without_mass()]
        while wanted and (wanted != ["mass"] or offset < self._size):
            field: Field | None = wanted[0]
            if self._labelled:
                (label,) = self._unpack("4s", offset + 4, TITLES[wanted[0]])
                offset = self._after_record(offset, LABEL_BYTES, "labels")
                field = LABELS.get(label)
            if field is not None and field in wanted:
                wanted.remove(field)
                offset = self._note_block(field, offset)
            else:
                (size,) = self._unpack("I", offset, "blocks")
                offset = self._after_record(offset, size, "blocks")

    def _note_block(self, field: Field, offset: int) -> int:
        counts = [
            0 if field == "mass" and mass else count
            for count, mass in zip(self.stated.counts, self.stated.masses, strict=True)
        ]
        columns = (3,) if field in ("position", "velocity") else ()
        numbers, what = 3 if columns else 1, TITLES[field]
        (marked,) = self._unpack("I", offset, what)
        dtypes = [np.dtype(f"{self._order}{'u' if field == 'ids' else 'f'}{n}") for n in (4, 8)]
        if field == "ids":  # GADGET-4's IDS_48BIT
            halves = [("low", self._order + "u4"), ("high", self._order + "u2")]
            dtypes.append(np.dtype(halves if self._order == "<" else halves[::-1]))
        dtypes = [one for one in dtypes if sum(counts) * numbers * one.itemsize % 2**32 == marked]
        if not dtypes:
            raise self._damaged(
                f"its header claims {sum(counts)} particles, but its {what} take {marked} bytes"
            )
        dtype = dtypes[0]
        sizes = [count * numbers * dtype.itemsize for count in counts]
        self._blocks[field] = _Block(list(accumulate(sizes, initial=offset + 4)), dtype, columns)
        return self._after_record(offset, sum(sizes), what)
