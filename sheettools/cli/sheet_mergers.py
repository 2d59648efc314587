"""Link the catalogues of a run into merger trees, and print the main branch of one halo.

The columns are a, mass (bound, without satellites), Vmax, x y z, M200c and R200c, earliest first.
A subhalo's descendant is the one that holds its most bound particles. With -o, the file has all
trees, laid out as GADGET-4's trees.hdf5, which ytree opens. The trees of sheet-track are better
in mergers and at pericentres, and it prints their branches too.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.catalogues import mergers

EXAMPLES = """
sheet-mergers catalogues/*.hdf5 --halo 3
sheet-mergers tracks.hdf5 --halo 3
sheet-mergers catalogues/*.hdf5 -o trees.hdf5
sheet-mergers catalogues/*.hdf5 -o - | sheet-plot -o tree.png
"""

FLAGS = {
    "catalogues": Flag(
        "Files of sheet-subhalos from one run, in any order, or one of sheet-track; - is standard "
        "input.",
        "CAT...",
    ),
    "output": flags.OUTPUT,
    "halo": Flag("Follow this row of the latest catalogue.", "I", "1"),
    "skip": Flag("A subhalo may be missing from K outputs in a row.", "K"),
}

app, main = common.face(mergers, __doc__, EXAMPLES, FLAGS)
