"""Make the initial conditions of a zoom on a halo or a sphere of a parent run.

The mass is traced back to where it started, and the convex hull of that patch is refined, in
the parent's universe and coordinates. The parent is a box or a zoom that began with sheet-ic.
Of another code's, only --points can be had.

The snapshot is GADGET HDF5. It goes to standard output unless -o names a file. With --points
it goes there only if that is an empty file or a pipe into another command, or with -o -.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.initial import zoom

EXAMPLES = """
sheet-zoom parent.hdf5 --halo 5 --levels 2 | sheet-run -o zoom.hdf5
sheet-zoom parent.hdf5 --centre 2,7,4 --radius 0.8 --levels 2 -o region-ic.hdf5
sheet-zoom gadget/snapshot_010.hdf5 --halo 1 --points patch.txt
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "halo": Flag("The halo in this row of sheet-halos.", "I"),
    "reach": Flag("Refine all mass within F R200c of it.", "F", "3"),
    "centre": Flag("Or the mass around this place, in Mpc/h.", "X,Y,Z"),
    "radius": Flag("How far around --centre, in Mpc/h.", "R"),
    "levels": Flag("Be 2^K times as fine as the parent's initial conditions.", "K"),
    "points": Flag("Also write the patch as MUSIC's region_point_file.", "FILE"),
    "spectrum": Flag("A table that goes on where that of the parent ends.", "TABLE"),
    **flags.SPECTRUM_FORM,
    "output": flags.OUTPUT,
}

app, main = common.face(zoom, __doc__, EXAMPLES, FLAGS)
