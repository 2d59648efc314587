"""Print the satellites of one halo, with their peak values and their orbits, by Vpeak.

The columns are track, Mpeak, Vpeak, a_peak, mass, Vmax, distance (comoving Mpc/h), a_infall (when
it first crossed R200c), r_peri (the least distance since then, between outputs too), r_apo (the
greatest since its first pericentre), passages (of pericentre), orphan, resolved (1 if its
stripping can be trusted), and x y z vx vy vz in the host's frame, with the Hubble flow. r_peri and
r_apo are in physical Mpc/h. What has not happened, or was not seen, is nan.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.tracks import satellites

EXAMPLES = """
sheet-satellites warm_tracks.hdf5
sheet-satellites warm_tracks.hdf5 --radius 0.2 -o warm.hdf5
sheet-plot cold.hdf5 warm.hdf5 --show vpeak,radial --reference 1 -o satellites.png
"""

FLAGS = {
    "tracks": Flag(
        "A file of sheet-track or sheet-run --track; - or none is standard input.", "[TRACKS]"
    ),
    "output": flags.OUTPUT,
    "halo": Flag("The host: a row of sheet-track.", "I"),
    "reach": Flag("List those within so many times its R200c.", "F", "1"),
    "radius": Flag("Or within this distance, in comoving Mpc/h.", "R"),
    "all": Flag("List the false ones too, and those that have merged."),
}

app, main = common.face(satellites, __doc__, EXAMPLES, FLAGS)
