"""Print any file as a table, with the columns and rows that you choose.

A file gives the table that its command prints. A snapshot has id, x y z, vx vy vz, mass and
qx qy qz, where each particle started. Several files are stacked, with a last column that names
the file. The columns file and a, and each recorded setting such as seed, n, wdm_mass or eta, can
be asked for too; a setting that a file lacks is nan. An unknown name lists those that there are.
"""

from sheettools.cli import common
from sheettools.cli.flags import Flag
from sheettools.commands.showing import table

EXAMPLES = """
sheet-table subhaloes.hdf5 --columns row,mass,spin,concentration --where 'bound>=300'
sheet-select final.hdf5 --subhalo 3 | sheet-table --columns id,qx,qy,qz
sheet-table runs/*/power.hdf5 --columns wdm_mass,seed,k,P --format csv -o grid.csv
sheet-table runs/*/haloes.hdf5 --summary --where 'M200c>1e11' --columns file,seed,rows
"""

FLAGS = {
    "files": Flag(
        "Our HDF5 files, or any code's snapshots; - or none is standard input.", "[FILE]..."
    ),
    "output": Flag("Write the table here.", "FILE", names=("--output", "-o")),
    "columns": Flag("The columns to print, by their titles.", "A,B,..."),
    "where": Flag(
        "Keep the rows for which this holds; with <, <=, >, >=, = or !=. It may be repeated.",
        "'NAME>VALUE'",
    ),
    "format": Flag("Aligned under # lines, or for a spreadsheet.", default="csv for -o X.csv"),
    "summary": Flag("A row a file: its kind, its number of rows, and its settings."),
}

app, main = common.face(table, __doc__, EXAMPLES, FLAGS)
