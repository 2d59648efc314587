"""Haloes through time, and the satellites of one."""

from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from sheettools import report
from sheettools.commands.catalogues import check_gadget, gadget_folder, given_spectrum
from sheettools.commands.command import (
    MEMORY,
    OVERRIDES,
    SPECTRUM_FORM,
    THREADS,
    command,
    overrides_in,
)
from sheettools.commands.keywords import FileName, Input, Inputs, Row, Within
from sheettools.errors import BadInput, require_positive

if TYPE_CHECKING:
    from sheettools.files.kinds.mergers import Mergers
    from sheettools.files.kinds.satellites import Satellites


@command("sheet-track", SPECTRUM_FORM, MEMORY, THREADS, OVERRIDES, table=True, on_ranks=True)
def track(
    snapshots: Inputs = None,
    *,
    min_members: int = 20,
    all: bool = False,
    gadget: FileName = None,
    number: Annotated[int, Within(0)] | None = None,
    spectrum: Input = None,
    **shared: Any,
) -> "Mergers | None":
    """Follow every halo and satellite through one run's snapshots, given in any order.

    The result is their merger trees, whose `tracks` has a row for each object that ever lived.
    """
    check_gadget(gadget, number)
    from sheettools.analysis.halos.catalogue import HaloSettings
    from sheettools.analysis.tracks.follower import Follower
    from sheettools.analysis.tracks.lives import trees_with_tracks
    from sheettools.analysis.tracks.series import gaps, one_at_a_time
    from sheettools.parallel import ranks

    follower = Follower(HaloSettings(min_members=min_members))
    first = number or 0
    folders = [gadget_folder(gadget, first + index, shared) for index in range(len(snapshots))]
    with (
        closing(one_at_a_time(snapshots, overrides_in(shared))) as series,
        report.progress() as advance,
    ):
        for (snap, done), folder in zip(series, folders, strict=False):
            if not len(follower.times):
                given = given_spectrum(spectrum, snap.header.cosmology, shared)
                follower.settings = replace(follower.settings, spectrum=given)
            found = follower.see(snap, with_hosts=bool(folder))
            if folder:
                folder.write(snap, found)
            advance(done, f"a = {snap.header.a:.4g}")
            if done == 1:
                trees = trees_with_tracks(follower, snap, all or bool(folder), first)
    remarks = gaps(trees.times)
    if len(trees.times) == 1:
        remarks = ["one snapshot alone has no history: give the earlier ones too"]
    for text in remarks:
        report.warn(text)
    report.note(trees.notes()[1])
    return None if ranks.rank() else trees.made_from(snap.name, snap.header.history, *remarks)


@command("sheet-satellites", table=True)
def satellites(
    tracks: Input = None,
    *,
    halo: Row = 1,
    reach: float | None = None,
    radius: float | None = None,
    all: bool = False,
    **shared: Any,
) -> "Satellites":
    """The satellites of one track, from 1, with their peak values and their orbits."""
    require_positive("--reach", reach)
    require_positive("--radius", radius)
    if reach and radius:
        raise BadInput("--reach and --radius each say how far out to go: give only one")
    from sheettools.analysis.tracks.satellites import read_tracks, satellites_of
    from sheettools.analysis.tracks.series import gaps

    trees = read_tracks(tracks)
    found = satellites_of(trees, halo, reach or 1.0, radius, all)
    remarks = gaps(trees.times[trees.output[trees.life_of(halo)]])
    for text in remarks:
        report.warn(text)
    report.note(found.summary())
    return found.made_from(trees.made_of, trees.history, *remarks)
