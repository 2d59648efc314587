"""Print the table x y z rho phi fx fy fz txx txy txz tyy tyz tzz, a row for each point.

rho is over the cosmic mean. phi is the comoving potential of the overdensity, in (km/s)^2;
f = -grad phi and T = grad f are per comoving Mpc/h. Points outside the box are wrapped.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.cubes import cube_tree_field

EXAMPLES = """
cube-tree-field tree.hdf5 --points galaxies.txt > field.txt
echo 5 2.5 7 | cube-tree-field tree.hdf5 --points -
cube-tree-dump final.hdf5 | cube-tree-field --points halos.txt -o field.hdf5
"""

FLAGS = {
    "points": flags.POINTS,
    "tree": Flag("A file of cube-tree-dump; - or none is standard input.", "[TREE]"),
    "output": flags.OUTPUT,
}

app, main = common.face(cube_tree_field, __doc__, EXAMPLES, FLAGS)
