"""Measure one object's density, motion and shape in shells, and print their table.

The columns are r_in r_out (comoving), count, density (over the cosmic mean), mass and Vcirc (at
r_out), sigma_r, sigma_t (of one axis), beta, b_over_a c_over_a (of the iterated ellipsoid whose
long semi-axis is r_out) and converged (1 or 0). Velocities include the Hubble flow, and are about
the object's own mean. A fit stands above the table, and with -o in the attributes of /Fit.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.objects import profile

EXAMPLES = """
sheet-profile final.hdf5 --halo 1 --fit nfw
sheet-profile final.hdf5 --subhalo 3 --catalogue subhaloes.hdf5
sheet-profile final.hdf5 --centre 5,2.5,7 --range 0.01,1 --bins 5
sheet-profile final.hdf5 --halo 1 --fit cusp-nfw -o - | sheet-plot -o profile.png
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "halo": Flag("All mass about this row of sheet-halos, from 1.", "I"),
    "subhalo": Flag("The bound members of this row of sheet-subhalos, from 1.", "I"),
    "centre": Flag("All mass about this place, in Mpc/h.", "X,Y,Z", names=("--centre", "--center")),
    "catalogue": flags.CATALOGUE,
    "range": Flag(
        "The first and last edge, in comoving Mpc/h.",
        "R0,R1",
        "two decades or more, to R200c or a subhalo's last member",
    ),
    "bins": Flag("Shells in a decade of radius.", "COUNT"),
    "fit": Flag("Fit this to the density of the converged shells, within R200c or --range."),
}

app, main = common.face(profile, __doc__, EXAMPLES, FLAGS)
