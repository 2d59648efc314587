"""Follow haloes and satellites through the snapshots of a run, and print a row for each.

The columns are track (the row, from 1), alive, host (the track of its group's central, or that
which it merged into; or 0), a_birth, Mpeak, Vpeak, a_peak (the time of Mpeak), mass, Vmax, x y z,
real (1, 0, or nan; for its whole life), orphan and contamination. The living come first, by
mass. With -o, the file has them all at all times, as merger trees that ytree opens; give it to
sheet-satellites, sheet-mergers or sheet-plot. Take snapshots under 5% apart in a, or let
sheet-run --track follow a run without keeping them.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.tracks import track

EXAMPLES = """
sheet-track run/snap*.hdf5 -o tracks.hdf5
sheet-track run/snap*.hdf5 -o - | sheet-satellites
mpiexec -n 8 sheet-track output/snapdir_* --spectrum pk.txt -o tracks.hdf5
"""

FLAGS = {
    "snapshots": Flag("Snapshots of one run, of any code, in any order.", "SNAP..."),
    "output": flags.OUTPUT,
    "min_members": Flag("With fewer bound members, an object is an orphan.", "COUNT"),
    "all": Flag("Also list the objects that were never dense enough to have an M200c."),
    "gadget": Flag(
        "Also write fof_subhalo_tab_KKK.hdf5 and snapshot_KKK.hdf5 for each snapshot.", "FOLDER"
    ),
    "number": Flag("The first number in those names, and in SnapNum.", "K", "0"),
    "spectrum": flags.HALO_SPECTRUM,
    **flags.SPECTRUM_FORM,
}

app, main = common.face(track, __doc__, EXAMPLES, FLAGS)
