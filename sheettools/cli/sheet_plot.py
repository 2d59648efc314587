"""Draw maps, spectra, morphology, haloes, a tree, a Hernquist test, or a snapshot's overview.

The kind of the files decides the picture. Several files go side by side on one colour scale,
or into the same axes. Names and labels are drawn as typed. In a film, each map or snapshot is a
frame, in the order given. The files of one snapshot count as one. Haloes or subhaloes that are
given beside a map of their snapshot are drawn over it. A flag that would do nothing in the
picture is refused.
"""

from sheettools.cli import common
from sheettools.cli.flags import Flag
from sheettools.commands.showing import plot

EXAMPLES = """
sheet-plot final.hdf5 -o overview.pdf
sheet-project final.hdf5 --only filament | sheet-plot -o filaments.png
sheet-plot nbody_map.hdf5 release_map.hdf5 --label N-body --label 'sheet + release' -o both.png
sheet-plot map.hdf5 haloes.hdf5 -o marked.png
sheet-plot p32.hdf5 p64.hdf5 p128.hdf5 --reference 3 -o convergence.pdf
sheet-plot final.hdf5 --show history -o history.svg
sheet-plot run_a*.hdf5 --show density,velocity -o film.gif
"""

FLAGS = {
    "files": Flag("Files of one kind; - or none is standard input.", "[FILE]..."),
    "output": Flag(
        "A .png, .pdf or .svg, or a film as .gif or .mp4; - is standard output.",
        "PICTURE",
        names=("--output", "-o"),
    ),
    "show": Flag(
        "The panels to draw. snapshot: density, slice, box, class, level, power, history, "
        "velocity, dispersion, divergence, curl, phase-space, released, release-error, energy, "
        "time, substeps. map of vectors: arrows, x, y, z, magnitude, density. streams: "
        "phase-space, vx, vy, vz, density, count. power: delta2, power, ratio, correlation. "
        "morphology: class, stream-density, fractions, epsilon, epsilon-by-class. halos: "
        "mass-function, profiles, groups, shapes. subhalos: halo, sizes. mergers: tree, growth, "
        "vmax. abundance: mass-function, ratio. profile: density, vcirc, anisotropy, shape, "
        "ratio. satellites: vpeak, mpeak, mass, radial, infall, orbits, tides. A name that is not "
        "known lists those of the file's kind, such as a tree or a Hernquist test.",
        "PANEL,...",
    ),
    "label": Flag("Once for each file.", "TEXT", "their names"),
    "title": Flag("A heading above it all.", "TEXT"),
    "columns": Flag("Panels in a row.", "C"),
    "size": Flag("The picture's width.", "INCHES", "3.35 for one column, or 7"),
    "dpi": Flag("Dots an inch.", "D"),
    "fps": Flag("Films: frames a second.", "F", "5"),
    "format": Flag("The type of file.", default="by its name, or png"),
    "cmap": Flag("Maps: one of matplotlib's colour maps.", "NAME"),
    "vmin": Flag("Maps: the low end of the colour scale.", "X"),
    "vmax": Flag("Maps: the high end of the colour scale.", "X"),
    "bare": Flag("Maps: leave out the axes, and keep the scale bar."),
    "reference": Flag(
        "Ratios of spectra, abundances, profiles or satellites: divide by the I-th file, from 1, "
        "or spectra by linear theory.",
        "I|linear",
        "the last spectrum of each time, or theory",
    ),
    "halo": Flag(
        "Haloes: draw the profile of this row. Subhaloes: draw this host, a row of sheet-halos. "
        "Mergers: draw the history of this row of the last catalogue, or of this track.",
        "I",
        "the largest, or that of sheet-mergers",
    ),
}

app, main = common.face(plot, __doc__, EXAMPLES, FLAGS)
