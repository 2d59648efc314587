"""Write a snapshot's mass as cubes of linear density that tile the box.

cube-tree-field gives the gravity anywhere from this file alone, and sheet-plot draws it.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.cubes import cube_tree_dump

EXAMPLES = """
cube-tree-dump final.hdf5 -o tree.hdf5
cube-tree-dump final.hdf5 --l-min 0.05 | sheet-plot -o cubes.png
cube-tree-dump gadget/snapshot_010.hdf5 | cube-tree-field --points galaxies.txt
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "l_min": Flag(
        "No cube is divided into parts smaller than this, in Mpc/h.",
        "LENGTH",
        "the run's, or as sheet-run would choose it",
    ),
    "refine": Flag(
        "Divide a cube that holds more than an element's mass, or two ghosts.",
        default="the run's, or mass",
    ),
    "density": Flag(
        "The mass to deposit: the sheet with any released particles, or all particles. auto: the "
        "sheet if the run had one, or if a lattice has not yet folded."
    ),
}

app, main = common.face(cube_tree_dump, __doc__, EXAMPLES, FLAGS)
