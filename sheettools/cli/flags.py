"""The help of the flags that commands share."""

from typing import NamedTuple

from sheettools.files.snapshots.overrides import LengthUnit


class Flag(NamedTuple):
    text: str
    metavar: str | None = None
    default: str | None = None  # in words, where the value itself says too little
    names: tuple[str, ...] = ()  # where they are more than --its-keyword

    @property
    def has_negative(self) -> bool:
        return any("/" in name for name in self.names)


SNAPSHOT = Flag("A snapshot, of this or another code; - or none is standard input.", "[SNAP]")
OUTPUT = Flag("Write HDF5 here; - is standard output.", "FILE", names=("--output", "-o"))
CATALOGUE = Flag("The snapshot's haloes or subhaloes, to save finding them again.", "FILE")
POINTS = Flag(
    "Rows of x y z, in Mpc/h unless a header says otherwise, or a wider table with these titles; "
    "- is standard input.",
    "TABLE",
)
HALO_SPECTRUM = Flag(
    "The linear spectrum, to tell the real haloes of another code's snapshot: a table of P(k), or "
    "a file from sheet-ic.",
    "FILE",
    "the snapshot's own",
)
SPECTRUM_FORM = {
    "spectrum_columns": Flag(
        "The table's columns, by number or title. For P: Delta2, T or d; log10 or ln may stand "
        "before a name.",
        "k=I,P=J",
        "by its header",
    ),
    "spectrum_units": Flag(
        "The unit of the table's k, such as 1/Mpc. P follows, unless a second is given.",
        "UNIT",
        "by its header, else h/Mpc",
    ),
}
ACCURACY = {  # of the tree and of the time steps
    "l_min": Flag("No cube is smaller than this: the force resolution.", "LENGTH"),
    "softening": Flag("The Plummer-equivalent softening of point masses.", "LENGTH"),
    "eta": Flag("Time steps: each is sqrt(2 eta/|T|) at most.", "X"),
    "alpha": Flag("Open a node if G M L^2/r^4 passes this share of the force.", "X"),
    "alpha_t": Flag("Open a node if G M L^2/r^5 passes this share of the tide.", "X"),
    "step_criterion": Flag("Individual steps by the tide, or by sqrt(2 eta softening/|f|)."),
}
LAST = {  # in every command that takes them
    "memory": Flag(
        "Work through a large snapshot in pieces that take this much, such as 200MB or 2GB. "
        "The result is the same.",
        "SIZE",
        "400MB",
    ),
    "threads": Flag("Threads a rank.", default="its cores"),
    "quiet": Flag("Print errors only.", names=("--quiet", "-q")),
    "version": Flag("Show the version."),
    "length_unit": Flag(
        "The input's unit of length, if it cannot be worked out.", "|".join(LengthUnit)
    ),
    "velocity_convention": Flag(
        "What the input stores: gadget (v/sqrt(a)), peculiar (v), comoving (v/a), momentum (a v).",
        "NAME",
    ),
    "velocity_unit": Flag("The input's unit of velocity, in km/s.", "KM_S"),
    "scale_factor": Flag("The input's scale factor, in place of its header's.", "A"),
    "omega_m": Flag("The input's matter density, in place of its header's.", "X"),
    "hubble": Flag("The input's h, in place of its header's.", "H"),
    "w0": Flag("The input's dark energy has w = w0 + wa (1 - a), whatever its header.", "W"),
    "wa": Flag("See --w0.", "W"),
    "radiation": Flag(
        "Whether the input's expansion counts photons and neutrinos.",
        names=("--radiation/--no-radiation",),
    ),
}
