"""Count real haloes or satellites by mass, and print the mass function beside its predictions.

The columns are M (the bin's middle), dn_dlnM, error (Poisson's), count, cold (Tinker et al.
2008 for haloes, Gao et al. 2011 for satellites) and predicted (that, times the fit of Stuecker
et al. 2021 for the run's own spectrum). A satellite lies within R200c of a heavier object, and
all others are haloes, as in those fits. Boxes of one model and time are added, each in the
bins above its --min-members.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.catalogues import abundance

EXAMPLES = """
sheet-subhalos final.hdf5 -o - | sheet-abundance
sheet-abundance seed*/subhalos.hdf5 --of satellites --bins 2
sheet-subhalos final.hdf5 -o - | sheet-abundance -o - | sheet-plot -o mass-function.png
"""

FLAGS = {
    "catalogues": Flag(
        "Files of sheet-subhalos, one for each box; - or none is standard input.", "[CAT]..."
    ),
    "output": flags.OUTPUT,
    "of": Flag("Count haloes by M200c, or satellites by their bound mass."),
    "bins": Flag("Bins in a decade of mass.", "COUNT"),
    "all": Flag("Count the false ones too."),
    "by_rank": Flag(
        "Count as satellites all but the central of each group, even beyond its R200c."
    ),
    "spectrum": Flag(
        "If the catalogue records none: the linear spectrum, as a table or one of our snapshots. "
        "It is scaled to sigma8.",
        "FILE",
    ),
    **flags.SPECTRUM_FORM,
    "sigma8": Flag("If the catalogue records no spectrum: its sigma8.", "S", "the catalogue's"),
}

app, main = common.face(abundance, __doc__, EXAMPLES, FLAGS)
