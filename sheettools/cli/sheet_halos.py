"""Find friends-of-friends groups, and print their table, largest first.

The columns are members, mass, x y z (the potential's minimum), M200c, R200c, bound (the
self-bound members), vx vy vz, Vmax, Rmax, halo_share and released_share (of the members),
sphericity (of the Lagrangian patch), lattice_artefact (1 if the group is only part of a
smooth filament), real (1, 0, or nan if it cannot be told), contamination (the share of the
mass within R200c in a zoom's coarse particles), Rconv (outside which the enclosed mass holds to
10%) and row (from 1, as --halo takes it). With -o, the file also holds density profiles and
the members' IDs.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.catalogues import halos

EXAMPLES = """
sheet-halos final.hdf5
sheet-halos final.hdf5 --real
sheet-halos zoom.hdf5 | awk '$18 == 1 && $19 == 0'
sheet-halos final.hdf5 --only halo -o - | sheet-plot -o haloes.png
sheet-halos gadget/snapshot_010.hdf5 --min-members 32 --spectrum ic.hdf5 -o haloes.hdf5
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "linking_length": Flag("In mean spacings of the snapshot's finest particles.", "B"),
    "min_members": Flag("Leave out smaller groups.", "COUNT"),
    "only": Flag("Link only the mass of this class; needs a snapshot with a sheet."),
    "real": Flag("List only the real haloes."),
    "spectrum": flags.HALO_SPECTRUM,
    **flags.SPECTRUM_FORM,
}

app, main = common.face(halos, __doc__, EXAMPLES, FLAGS)
