"""Second names for the sets that yt and pynbody cannot open by their own.

Both look for NAME.0.hdf5, NAME.1.hdf5 and so on, and lose their way at any other dot. So each part
gets a small file of HDF5's external links: yt would follow a symbolic link back to the dotted name,
and a hard link would keep a deleted snapshot on the disk. They lie in a hidden folder, where no
pattern for the snapshots finds one twice.
"""

import glob
from contextlib import suppress
from pathlib import Path

import h5py

from sheettools import report
from sheettools.errors import Failure
from sheettools.files import sets
from sheettools.files.atomic import atomic_file, hdf5_into

FOLDER = ".links"


def relink(base: Path, parts: int) -> None:
    """After a snapshot has been written under this name, in any number of files."""
    folder, stem = base.parent / FOLDER, base.stem if base.suffix in sets.ENDINGS else base.name
    if base.suffix == ".hdf5" and "." not in stem:
        return
    name, own = stem.replace(".", "_"), _from_folder(sets.numbered(base, 0))
    try:
        while (first := folder / f"{name}.0.hdf5").exists() and _leads_to(first) != own:
            name += "_"
        for stale in folder.glob(f"{glob.escape(name)}.*") if first.exists() else ():
            stale.unlink()
        if parts > 1:
            for part in reversed(range(parts)):
                _link(folder / f"{name}.{part}.hdf5", sets.numbered(base, part))
            report.note(f"to open {base}, give yt {first}, and pynbody {folder / name}")
    except (OSError, Failure, UnicodeError):
        report.warn(
            f"cannot make links in {folder}: for yt and pynbody, copy the parts of {base} to "
            f"{name}.0.hdf5 and so on"
        )


def _link(path: Path, part: Path) -> None:
    with h5py.File(part, locking=False) as real, atomic_file(path) as out, hdf5_into(out) as file:
        file.attrs.update(real.attrs)
        for group in real:
            file[group] = h5py.ExternalLink(_from_folder(part), group)


def _from_folder(part: Path) -> str:
    return f"../{part.name}"


def _leads_to(path: Path) -> str | None:
    with suppress(OSError, AttributeError), h5py.File(path, locking=False) as file:
        return str(file.get("Header", getlink=True).filename)
    return None
