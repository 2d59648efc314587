"""sheet-abundance: the mass function of haloes or satellites, beside its predictions."""

from dataclasses import replace
from typing import Annotated, Literal

import typer

from sheettools import report
from sheettools.cli import common
from sheettools.cli.sheet_ic import SpectrumColumns, SpectrumUnits

app = common.new_app("sheet-abundance")

EXAMPLES = """Examples:

\b
sheet-subhalos final.hdf5 -o - | sheet-abundance
sheet-abundance seed*/subhalos.hdf5 --of satellites --bins 2
sheet-subhalos final.hdf5 -o - | sheet-abundance -o - | sheet-plot -o mass-function.png
"""


@app.command(epilog=EXAMPLES)
def sheet_abundance(
    catalogues: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CAT]...",
            help="Files of sheet-subhalos, one for each box; - or none is standard input.",
            show_default=False,
        ),
    ] = None,
    output: common.Output = None,
    of: Annotated[
        Literal["halos", "satellites"],
        typer.Option(help="Count haloes by M200c, or satellites by their bound mass."),
    ] = "halos",
    bins: Annotated[
        int, typer.Option(metavar="COUNT", min=1, max=100, help="Bins in a decade of mass.")
    ] = 4,
    with_false: Annotated[bool, typer.Option("--all", help="Count the false ones too.")] = False,
    by_rank: Annotated[
        bool,
        typer.Option(
            "--by-rank",
            help="Count as satellites all but the central of each group, even beyond its R200c.",
        ),
    ] = False,
    spectrum: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="If the catalogue records none: the linear spectrum, as a table or one of our "
            "snapshots. It is scaled to sigma8.",
        ),
    ] = None,
    spectrum_columns: SpectrumColumns = None,
    spectrum_units: SpectrumUnits = None,
    sigma8: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help="If the catalogue records no spectrum: its sigma8.",
            show_default="the catalogue's",
        ),
    ] = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
) -> None:
    """Count real haloes or satellites by mass, and print the mass function beside its predictions.

    The columns are M (the bin's middle), dn_dlnM, error (Poisson's), count, cold (Tinker et al.
    2008 for haloes, Gao et al. 2011 for satellites) and predicted (that, times the fit of Stuecker
    et al. 2021 for the run's own spectrum). A satellite lies within R200c of a heavier object, and
    all others are haloes, as in those fits. Boxes of one model and time are added, each in the
    bins above its --min-members.
    """
    common.start("sheet-abundance", quiet)
    from sheettools.analysis.halos.abundance import AbundanceSettings, measure, sample_of
    from sheettools.analysis.halos.inputs import input_names, read_catalogue
    from sheettools.analysis.halos.reality import read_spectrum
    from sheettools.files.inputs import shown_name
    from sheettools.files.product import Destination

    settings = AbundanceSettings(of, bins, with_false, by_rank, sigma8=sigma8)
    names = input_names(catalogues)
    destination = Destination(output, table=True, inputs=[*names, *filter(None, [spectrum])])
    samples = []
    history: list[str] = []
    for name in names:
        catalogue, steps = read_catalogue(name, ["subhalos", "halos"])
        if not settings.spectrum and (whose := catalogue.identity):
            given = read_spectrum(spectrum, whose.cosmology, spectrum_columns, spectrum_units)
            settings = replace(settings, spectrum=given)
        samples.append(sample_of(shown_name(name), catalogue, settings))
        history += steps
    found, notes = measure(samples, settings)
    things = "haloes" if of == "halos" else of
    volume = sum(sample.volume for sample in samples)
    summary = (
        f"{things}: {found.count.sum()} in {volume:.6g} (Mpc/h)^3 "
        f"at a = {found.a:.6g}; 100 particles weigh {found.resolved_mass:.3g} Msun/h"
    )
    report.note(summary)
    source = ", ".join(map(shown_name, names))
    common.deliver(found.made_from(source, history, summary, *notes), destination)


def main() -> None:
    common.run(app)
