"""Copy a snapshot through the reader and the writer, as a command on any number of ranks."""

from dataclasses import replace

from sheettools.cli import common
from sheettools.files.product import Destination
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel import ranks
from sheettools.parallel.boxes import domains

app = common.new_app("copy")


@app.command()
def copy(source: str, output: str) -> None:
    common.start("copy", quiet=True, on_ranks=True)
    destination = Destination(output, inputs=[source])
    with open_snapshot(source) as snap:
        header, lattice = replace(snap.header, history=()), snap.lattice()
        if lattice is None:
            rows = snap.parts.own_rows()
            pieces = [(rows.start, snap.particles(rows.start, rows.stop))]
            write_snapshot(destination, header, None, pieces)
            return
        boxes = domains(lattice.n)
        padded = snap.lattice_block([box.grown(1, 0) for box in boxes])
    box, (displacement, velocity) = boxes[ranks.rank()], (array[1:, 1:, 1:] for array in padded)
    sheet = SheetOutput(lattice, [("Displacement", box, displacement)])
    write_snapshot(destination, header, lattice, [(box, displacement, velocity)], sheet)


common.run(app)
