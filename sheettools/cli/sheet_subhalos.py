"""Find self-bound centrals and satellites, and print their table, largest first.

The columns are bound (the members), mass, x y z (the potential's minimum), vx vy vz, Vmax,
Rmax, Rhalf, host (the row of sheet-halos, from 1), rank (in the host; 0 is its central), M200c,
R200c (of all particles; within a heavier one's R200c, of its own members), real (1, 0, or nan
if it cannot be told), contamination (by a zoom's coarse particles) and row (from 1, as --subhalo
takes it). With -o, the file also holds spins, shapes, concentrations, converged radii, the
nesting, and the members' IDs in order of binding; sheet-table prints those.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.catalogues import subhalos

EXAMPLES = """
sheet-subhalos final.hdf5
sheet-subhalos final.hdf5 | awk '$12 == 1 && $13 > 0'
sheet-subhalos final.hdf5 -o - | sheet-plot -o satellites.png
sheet-subhalos final.hdf5 --gadget output --number 10 -o subhaloes.hdf5
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "min_members": Flag("Leave out those with fewer bound members.", "COUNT"),
    "all": Flag("List the false ones too."),
    "gadget": Flag(
        "Also write fof_subhalo_tab_KKK.hdf5 and snapshot_KKK.hdf5, as GADGET-4 does.", "FOLDER"
    ),
    "number": Flag("The number in those names, and the SnapNum of sheet-mergers.", "K", "0"),
    "spectrum": flags.HALO_SPECTRUM,
    **flags.SPECTRUM_FORM,
}

app, main = common.face(subhalos, __doc__, EXAMPLES, FLAGS)
