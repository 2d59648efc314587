"""Haloes and subhaloes, and what is made of their catalogues."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from sheettools import report
from sheettools.commands.command import (
    MEMORY,
    OVERRIDES,
    SPECTRUM_FORM,
    THREADS,
    command,
    opened,
    spectrum_form,
)
from sheettools.commands.keywords import FileName, Input, Inputs, Row, Within
from sheettools.errors import BadInput

if TYPE_CHECKING:
    from sheettools.analysis.halos.gadget import GadgetFolder
    from sheettools.cosmology.background import Cosmology
    from sheettools.files.kinds.abundance import Abundance
    from sheettools.files.kinds.halos import Halos
    from sheettools.files.kinds.mergers import Mergers
    from sheettools.files.kinds.subhalos import Subhalos

MOST_BINS = 100  # in a decade


@command("sheet-halos", SPECTRUM_FORM, MEMORY, THREADS, OVERRIDES, table=True, on_ranks=True)
def halos(
    snapshot: Input = None,
    *,
    linking_length: float = 0.2,
    min_members: int = 20,
    only: Literal["halo"] | None = None,
    real: bool = False,
    spectrum: Input = None,
    **shared: Any,
) -> "Halos | None":
    """Friends-of-friends groups, largest first."""
    from sheettools.analysis.halos import reality
    from sheettools.analysis.halos.catalogue import HaloSettings, find_halos

    settings = HaloSettings(linking_length, min_members, only)
    with opened(snapshot, shared) as snap:
        given = given_spectrum(spectrum, snap.header.cosmology, shared)
        catalogue = find_halos(snap, replace(settings, spectrum=given))
    if catalogue is None:  # rank 0 has it
        return None
    verdict = reality.summary(catalogue.real, "groups")
    if not len(catalogue):
        report.note(f"{snap.name} has no groups of {min_members} members: the catalogue is empty")
    elif real and not (catalogue.real >= 0).all():
        raise BadInput(f"{snap.name}: {verdict}: or drop --real")
    else:
        report.note(verdict)
    if real:
        catalogue = catalogue.selected(catalogue.real == 1)
        verdict += ", and only those are listed"
    return catalogue.made_from(snap.name, snap.header.history, verdict)


@command("sheet-subhalos", SPECTRUM_FORM, MEMORY, THREADS, OVERRIDES, table=True, on_ranks=True)
def subhalos(
    snapshot: Input = None,
    *,
    min_members: int = 20,
    all: bool = False,
    gadget: FileName = None,
    number: Annotated[int, Within(0)] | None = None,
    spectrum: Input = None,
    **shared: Any,
) -> "Subhalos | None":
    """Self-bound centrals and satellites, largest first."""
    check_gadget(gadget, number)
    from sheettools.analysis.halos import reality
    from sheettools.analysis.halos.catalogue import HaloSettings
    from sheettools.analysis.halos.subhalos import find_subhalos

    settings = HaloSettings(min_members=min_members)
    folder = gadget_folder(gadget, number or 0, shared)
    with opened(snapshot, shared) as snap:
        given = given_spectrum(spectrum, snap.header.cosmology, shared)
        found = find_subhalos(snap, replace(settings, spectrum=given), all)
        if folder:
            folder.write(snap, found)
    if found is None:  # rank 0 has them
        return None
    verdict = reality.summary(found.verdicts, "subhaloes")
    if not len(found.verdicts):
        verdict = f"no {min_members} particles are self-bound: the catalogue is empty"
    elif len(found.subhalos) < len(found.verdicts):
        verdict += "; --all lists the others too"
    report.note(verdict)
    listed = replace(found.subhalos, number=(number or 0) if folder else None)
    return listed.made_from(snap.name, snap.header.history, verdict)


@command("sheet-mergers", table=True)
def mergers(
    catalogues: Inputs = None,
    *,
    halo: Row | None = None,
    skip: Annotated[int, Within(0)] = 1,
    **shared: Any,
) -> "Mergers":
    """Merger trees, from the subhaloes of one run's outputs in any order, or from its tracks."""
    from sheettools.analysis.halos.mergers import Output, build_trees, in_order, read_output
    from sheettools.files.kinds.mergers import require_row

    read = [read_output(name) for name in catalogues]
    tracked = next((own for own in read if not isinstance(own, Output)), None)
    if tracked is not None:
        if len(read) > 1:
            raise BadInput(f"{tracked.made_of} holds whole trees already: give it alone")
        trees = replace(tracked, halo=halo or 1, tracks=None)
        if halo:
            trees.index_of(halo)
        return trees.made_from(tracked.made_of, tracked.history)
    given = [own for own in read if isinstance(own, Output)]
    series = in_order(given)
    name, last, _ = series[-1]
    if halo:
        require_row(halo, len(last), f"the latest catalogue, {name},")
    if [one.name for one in series] != [one.name for one in given]:
        report.note(f"the catalogues are taken in order of time: the last is {name}")
    if len(series) == 1:
        report.warn("one catalogue alone has no history: give those of earlier outputs too")
    if not len(last):
        report.warn(f"the latest catalogue, {name}, is empty: there is no halo to follow")
    trees = build_trees(series, skip, halo or 1)
    report.note(trees.summary())
    for text in trees.cuts():
        report.warn(text)
    return trees.made_from(name, last.history)


@command("sheet-abundance", SPECTRUM_FORM, table=True)
def abundance(
    catalogues: Inputs = None,
    *,
    of: Literal["halos", "satellites"] = "halos",
    bins: Annotated[int, Within(1, MOST_BINS)] = 4,
    all: bool = False,
    by_rank: bool = False,
    spectrum: Input = None,
    sigma8: float | None = None,
    **shared: Any,
) -> "Abundance":
    """The mass function of a catalogue, or of one for each of several boxes."""
    from sheettools.analysis.halos.abundance import AbundanceSettings, measure, sample_of
    from sheettools.analysis.halos.inputs import read_catalogue
    from sheettools.files.inputs import shown_name

    settings = AbundanceSettings(of, bins, all, by_rank, sigma8=sigma8)
    samples = []
    history: list[str] = []
    for name in catalogues:
        catalogue, steps = read_catalogue(name, ["subhalos", "halos"])
        if not settings.spectrum and (whose := catalogue.identity):
            settings = replace(settings, spectrum=given_spectrum(spectrum, whose.cosmology, shared))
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
    return found.made_from(", ".join(map(shown_name, catalogues)), history, summary, *notes)


def check_gadget(gadget: str | None, number: int | None) -> None:
    if number is not None and gadget is None:
        raise BadInput("--number names the files of --gadget: give --gadget FOLDER too")
    if gadget in ("", "-"):
        raise BadInput(f"--gadget writes two files, and needs the name of a folder, not {gadget!r}")


def gadget_folder(gadget: str | None, number: int, shared: dict[str, Any]) -> "GadgetFolder | None":
    from sheettools.analysis.halos.gadget import GadgetFolder

    folder = GadgetFolder(gadget, number, shared["inputs"]) if gadget else None
    if folder and (output := shared["output"]) and folder.holds(Path(output)):
        raise BadInput(f"-o {output}: --gadget writes a file of this name: choose another")
    return folder


def given_spectrum(name: str | None, cosmology: "Cosmology", shared: dict[str, Any]) -> Any:
    from sheettools.analysis.halos.reality import read_spectrum

    # As a plain name: a pipe, which a held file counts as, could only be a table.
    return read_spectrum(None if name is None else str(name), cosmology, *spectrum_form(shared))
