"""Write some of a snapshot's particles, with where each started, as a snapshot of their own.

The selection says that it is a part of its box, so its masses are never rescaled. The analysis
commands, pynbody and yt take it, but sheet-run does not.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.objects import select

EXAMPLES = """
sheet-select final.hdf5 --halo 1 --reach 2 -o halo.hdf5
sheet-select final.hdf5 --subhalo 3 | sheet-table --columns id,qx,qy,qz
sheet-select final.hdf5 --centre 5,2.5,7 --radius 1 | sheet-halos
sheet-select ic.hdf5 --like halo.hdf5 | sheet-project | sheet-plot -o patch.png
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "halo": Flag("The members of this row of sheet-halos, from 1.", "I"),
    "subhalo": Flag("The bound members of this row of sheet-subhalos, from 1.", "I"),
    "reach": Flag("All particles within F times its R200c, in place of its members.", "F"),
    "catalogue": flags.CATALOGUE,
    "centre": Flag("Of a sphere, in Mpc/h.", "X,Y,Z", names=("--centre", "--center")),
    "radius": Flag("Of that sphere, in comoving Mpc/h.", "R"),
    "like": Flag(
        "The same mass as this selection, which may be of another time, run or resolution of the "
        "same universe.",
        "FILE",
    ),
}

app, main = common.face(select, __doc__, EXAMPLES, FLAGS)
