"""Files of the kind `checkpoint`: HDF5 followed by a seal, the SHA-256 of all that precedes it."""

import hashlib
import os
from dataclasses import dataclass
from typing import IO, Any

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import attributes

SEAL = b"sheettools sha256 "
SEAL_BYTES = len(SEAL) + hashlib.sha256().digest_size
BYTES_A_READ = 1 << 22
STATE_GROUPS = ("Tracers", "Particles", "Elements", "Edge", "Coarse")


@dataclass(frozen=True)
class Checkpoint:
    a: float
    settings: dict[str, Any]
    log: dict[str, np.ndarray]
    state: dict[str, np.ndarray]  # as stored, by path: "Tracers/Position"


def read(file: h5py.File) -> Checkpoint:
    groups = (group for group in file if group.startswith(STATE_GROUPS))
    return Checkpoint(
        a=float(file.attrs["ScaleFactor"]),
        settings=attributes(file, "Run"),
        log={name: dataset[:] for name, dataset in file["Log"].items()},
        state={
            f"{group}/{name}": data[:] for group in groups for name, data in file[group].items()
        },
    )


def seal(stream: IO[bytes]) -> None:
    rest = _seal_of(stream.fileno(), stream.seek(0, os.SEEK_END))
    while rest:  # a full disk takes a part in silence, and refuses the rest
        rest = rest[stream.write(rest) :]


def check_seal(descriptor: int, name: str) -> None:
    length = max(os.fstat(descriptor).st_size - SEAL_BYTES, 0)
    found = os.pread(descriptor, SEAL_BYTES, length)
    if not found.startswith(SEAL):
        fault = "cut off or damaged"
    elif found != _seal_of(descriptor, length):
        fault = "altered: its checksum is wrong"
    else:
        return
    raise BadInput(
        f"{name}: the checkpoint is {fault}. Restore a copy, or remove it and continue from the "
        "run's last snapshot"
    )


def _seal_of(descriptor: int, length: int) -> bytes:
    digest = hashlib.sha256()
    for start in range(0, length, BYTES_A_READ):
        digest.update(os.pread(descriptor, min(BYTES_A_READ, length - start), start))
    return SEAL + digest.digest()
