"""What the default run of a zoom will need, said while its initial conditions can still change."""

from sheettools import report
from sheettools.evolve.defaults import resolve
from sheettools.evolve.footprint import footprint
from sheettools.files.snapshots.header import Header

BODIES_A_TRACER = 9


def note_memory(header: Header) -> None:
    def need(scheme: str, tracers: float) -> str:
        n = 2 * round(tracers ** (1 / 3) / 2 + 0.5)
        settings = resolve({"scheme": scheme}, {}, n, header.box, lattice=True)
        return report.size(footprint(settings, n, header.box, 1).memory)

    tracers = header.fine_count + (header.count - header.fine_count) / BODIES_A_TRACER
    report.note(
        f"sheet-run will need about {need('release', tracers)} of memory, or "
        f"{need('nbody', header.count)} with --scheme nbody"
    )
