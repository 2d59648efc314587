"""Print the table point density vx vy vz qx qy qz, a row for each stream at each point.

Points count from 1, and are wrapped into the box. The density is over the cosmic mean, v is
peculiar, and q is where the stream started. Released mass has no streams: comments after the
table say how much of each point's density it holds.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.fields import SAMPLES, streams

EXAMPLES = """
echo 5 2.5 7 | sheet-streams final.hdf5 --points -
sheet-streams final.hdf5 --points galaxies.txt > streams.txt
sheet-streams final.hdf5 --line 0,5,5:10,5,5 -o - | sheet-plot -o phase-space.png
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "points": flags.POINTS,
    "line": Flag("Take even steps from one end to the other instead.", "X,Y,Z:X,Y,Z"),
    "samples": Flag("Points on the line.", "N", str(SAMPLES)),
    "output": flags.OUTPUT,
}

app, main = common.face(streams, __doc__, EXAMPLES, FLAGS)
