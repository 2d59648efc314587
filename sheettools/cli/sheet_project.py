"""Make a projection, a slice or a 3-D grid of a snapshot, for sheet-plot or for Python.

The sheet is integrated over each pixel, at any zoom. Particles are smoothed over their
local spacing. Of a zoom, the fine region takes the place of the box in the defaults.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.fields import project

EXAMPLES = """
sheet-project final.hdf5 | sheet-plot -o density.png
sheet-project final.hdf5 --only filament --axis x -o filaments.hdf5
sheet-project final.hdf5 --centre 2.5,7,4 --width 2 --depth 0 -o slice.hdf5
sheet-project final.hdf5 --halo 1 | sheet-plot -o halo.png
sheet-project final.hdf5 --field streams | sheet-plot -o streams.png
sheet-project final.hdf5 --field velocity --depth 0 | sheet-plot -o flow.png
sheet-project final.hdf5 --field stream-density | sheet-plot -o lagrangian.pdf
sheet-project final.hdf5 --grid 128 -o cube.hdf5
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "field": Flag(
        "density, over the cosmic mean; velocity and dispersion, in km/s, or divergence and curl, "
        "in km/s per Mpc/h, all weighted by mass; streams, their number on the plane through the "
        "centre; or a slice in Lagrangian space of stream-density (log10, from the GDE), "
        "stream-density-fd (from finite differences), class, caustics, angle1 to angle3, "
        "max-angle1 to max-angle3, release-time, release-error or level (how often an element is "
        "divided; -1 once released).",
        "NAME",
    ),
    "pixels": Flag("Pixels a side.", "P", "1024, or one a tracer"),
    "axis": Flag("The line of sight."),
    "centre": Flag("In Mpc/h.", "X,Y,Z", "the box's", names=("--centre", "--center")),
    "halo": Flag("Centre it on this row of sheet-halos, from 1.", "I"),
    "subhalo": Flag("Centre it on this row of sheet-subhalos, from 1.", "I"),
    "catalogue": flags.CATALOGUE,
    "width": Flag("The side of the map, in Mpc/h.", "W", "the box, or 4 R200c"),
    "depth": Flag(
        "Average the field over this much of the line of sight, in Mpc/h; 0 gives a thin slice.",
        "D",
        "the box, or an object's --width",
    ),
    "only": Flag("Show one class of the mass, or what is or is not released."),
    "grid": Flag("Make a cube of M cells a side instead of a flat map.", "M"),
    "density": Flag(
        "What to draw: the interpolated sheet with any released particles, or all particles. "
        "auto: the sheet if the file has one, or is a lattice that has not folded; for "
        "velocities, any lattice."
    ),
}

app, main = common.face(project, __doc__, EXAMPLES, FLAGS)
