"""sheet-info: what a file is, and how it was made."""

import json
from typing import Annotated

import typer

from sheettools.cli import common
from sheettools.cli.sheet_ic import SpectrumColumns, SpectrumUnits
from sheettools.cli.snapshot_flags import with_overrides
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-info")

EXAMPLES = """Examples:

\b
  sheet-info run/final.hdf5
  sheet-info ics.dat.0 --length-unit kpc/h
  sheet-ic -n 32 --box 10 | sheet-info --json | jq .particle_mass
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def command(
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="[FILE]",
            help="Any sheettools file, or another code's snapshot; - or none is standard input.",
            show_default=False,
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    spectrum: Annotated[
        str | None,
        typer.Option(metavar="TABLE", help="The linear spectrum, if the snapshot records none."),
    ] = None,
    spectrum_columns: SpectrumColumns = None,
    spectrum_units: SpectrumUnits = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Say what a file is and how it was made.

    Every particle of a snapshot is checked. Its units, velocity convention, cosmology and lattice
    are shown as all the commands will take them, each with the reason. Where its linear spectrum is
    known, so are the half mode, and the lattice that resolves the cutoff.
    """
    common.start("sheet-info", quiet)
    from sheettools.files.description import as_text, describe
    from sheettools.initial.advice import cutoff_facts

    table = spectrum, spectrum_columns, spectrum_units
    facts = describe(file, overrides, lambda snapshot: cutoff_facts(snapshot, *table))
    print(json.dumps(facts, indent=2) if as_json else as_text(facts))


def main() -> None:
    common.run(app)
