"""Say what a file is and how it was made.

Every particle of a snapshot is checked. Its units, velocity convention, cosmology and lattice
are shown as all the commands will take them, each with the reason. Where its linear spectrum is
known, so are the half mode, and the lattice that resolves the cutoff.
"""

import json
from typing import Any

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.command import Flags
from sheettools.commands.showing import info

EXAMPLES = """
  sheet-info run/final.hdf5
  sheet-info ics.dat.0 --length-unit kpc/h
  sheet-ic -n 32 --box 10 | sheet-info --json | jq .particle_mass
"""

FLAGS = {
    "file": Flag(
        "Any sheettools file, or another code's snapshot; - or none is standard input.", "[FILE]"
    ),
    "json": Flag("Print one JSON object."),
    "spectrum": Flag("The linear spectrum, if the snapshot records none.", "TABLE"),
    **flags.SPECTRUM_FORM,
}


def _print(facts: dict[str, Any], given: Flags) -> None:
    from sheettools.files.description import as_text

    print(json.dumps(facts, indent=2) if given["json"] else as_text(facts))


app, main = common.face(info, __doc__, EXAMPLES, FLAGS, _print)
