"""What the default run of a zoom will need, said while its initial conditions can still change."""

from sheettools import report
from sheettools.errors import BadInput
from sheettools.evolve.planning.defaults import resolve
from sheettools.evolve.planning.depth import check_depth
from sheettools.evolve.planning.footprint import footprint
from sheettools.files.snapshots.header import Header


def note_memory(header: Header) -> None:
    levels = header.levels
    n = levels[0].n if levels else round(header.count ** (1 / 3))

    def need(scheme: str) -> str:
        settings = resolve({"scheme": scheme}, {}, n, header.box, True, levels)
        return report.size(footprint(settings, n, header.box, 1, levels).memory)

    report.note(
        f"sheet-run will need about {need('release')} of memory, or "
        f"{need('nbody')} with --scheme nbody"
    )
    try:
        check_depth(resolve({}, {}, n, header.box, True, levels), n, header.box)
    except BadInput as refusal:  # the file is still of use to other runs
        report.warn(str(refusal))
