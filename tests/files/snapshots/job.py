"""Copy a snapshot through the reader and the writer, as a command on any number of ranks."""

from dataclasses import replace

from sheettools.cli import common
from sheettools.files.product import Destination
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel import ranks
from sheettools.parallel.boxes import domains, slabs

app = common.new_app("copy")


def _levels(snap):
    for index, level in enumerate(snap.header.levels):
        rows = ranks.share(level.count, ranks.rank(), ranks.size())
        yield snap.header.level_rows(index)[0] + rows.start, snap.level_particles(index, rows)


def _window(snap):
    boxes = slabs(snap.lattice().shape, axis=1)
    displacement = snap.lattice_block(boxes)[0]
    return SheetOutput(snap.lattice(), [("Displacement", boxes[ranks.rank()], displacement)])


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
        if header.levels:
            write_snapshot(destination, header, lattice, _levels(snap), _window(snap))
            return
        boxes = domains(lattice.n)
        padded = snap.lattice_block([box.grown(1, 0) for box in boxes])
    box, (displacement, velocity) = boxes[ranks.rank()], (array[1:, 1:, 1:] for array in padded)
    sheet = SheetOutput(lattice, [("Displacement", box, displacement)])
    write_snapshot(destination, header, lattice, [(box, displacement, velocity)], sheet)


common.run(app)
