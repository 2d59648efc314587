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
    "files": Flag(
        "Any sheettools files, or other codes' snapshots; - or none is standard input.", "[FILE]..."
    ),
    "json": Flag("Print a JSON object; of several files, a list of them."),
    "spectrum": Flag("The linear spectrum, if the snapshot records none.", "TABLE"),
    **flags.SPECTRUM_FORM,
}


def _print(facts: Any, given: Flags) -> None:
    from sheettools.files.description import as_text

    each = facts if isinstance(facts, list) else [facts]
    print(json.dumps(facts, indent=2) if given["json"] else "\n\n".join(map(as_text, each)))


app, main = common.face(info, __doc__, EXAMPLES, FLAGS, _print)
