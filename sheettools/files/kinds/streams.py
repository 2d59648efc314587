"""Files of the kind `streams`: every stream of the sheet at a list of points."""

from dataclasses import dataclass

import h5py
import numpy as np

from sheettools.files.product import put, xyz

_DATASETS = {
    "position": ("Points/Position", "Mpc/h"),
    "left_out": ("Points/LeftOut", "cosmic mean"),
    "point": ("Streams/Point", "1"),
    "density": ("Streams/Density", "cosmic mean"),
    "velocity": ("Streams/Velocity", "km/s"),
    "origin": ("Streams/Origin", "Mpc/h"),
}


@dataclass(frozen=True)
class Streams:
    """The first two arrays have a row for each point, and the others one for each stream."""

    position: np.ndarray  # Mpc/h, as given
    left_out: np.ndarray  # the density in particles, which no stream holds
    point: np.ndarray  # a row of `position`, from 1
    density: np.ndarray  # over the cosmic mean
    velocity: np.ndarray  # peculiar km/s
    origin: np.ndarray  # q, in Mpc/h
    box: float
    a: float

    @property
    def count(self) -> np.ndarray:
        """The number of streams at each point."""
        return np.bincount(self.point - 1, minlength=len(self.position))

    @property
    def share_left_out(self) -> np.ndarray:
        """Of each point's whole density."""
        total = self.left_out + np.bincount(self.point - 1, self.density, len(self.position))
        return np.asarray(self.left_out / np.where(total > 0, total, 1))

    def columns(self) -> dict[str, tuple[np.ndarray, str]]:
        return {
            "point": (self.point, "1"),
            "density": (self.density, "1"),
            **xyz("v", self.velocity, "km/s"),
            **xyz("q", self.origin, "Mpc/h"),
        }


def write(file: h5py.File, streams: Streams) -> None:
    for name, (path, units) in _DATASETS.items():
        put(file, path, getattr(streams, name), units)
    file["Streams"].attrs.update(BoxSize=streams.box, ScaleFactor=streams.a)


def read(file: h5py.File) -> Streams:
    return Streams(
        **{name: file[path][()] for name, (path, _) in _DATASETS.items()},
        box=float(file["Streams"].attrs["BoxSize"]),
        a=float(file["Streams"].attrs["ScaleFactor"]),
    )
