"""The trees of a follower's tracks, and the table of their lives."""

from dataclasses import replace

import numpy as np

from sheettools.analysis.halos.convergence import force_length
from sheettools.analysis.halos.groups import best_of
from sheettools.analysis.halos.mergers import trees_of
from sheettools.analysis.tracks.follower import Columns, Follower
from sheettools.files import identity
from sheettools.files.kinds.mergers import Mergers
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.tracks import Tracks


def trees_with_tracks(
    follower: Follower, last: Snapshot, with_thin: bool = False, first_number: int = 0
) -> Mergers:
    """`last`: the snapshot that it saw last. `with_thin`: keep those that never had an M200c."""
    seen, times = follower.seen, follower.times
    listed = with_thin | (np.bincount(seen["track"], seen["m200c"]) > 0)
    columns, number = _table(follower, listed)
    seen, orphans = (
        {name: values[listed[rows["track"]]] for name, values in rows.items()}
        for rows in (seen, follower.orphans)
    )
    descendant, is_same = _descendants(seen, number[seen["heir"]] > 0)
    merit = np.where(is_same, np.inf, seen["mass"])
    real = columns["real"][number[seen["track"]] - 1]
    trees, order = trees_of(
        seen | {"real": real, "descendant": descendant, "cut_from": np.full(len(merit), -1)},
        merit,
        times,
        first_number + np.arange(len(times)),
        identity.of_snapshot(last),
    )
    tracks = Tracks(
        **columns,
        of_subhalo=number[seen["track"]][order],
        mass_radii=seen["mass_radii"][order],
        orphan_track=number[orphans["track"]],
        orphan_output=orphans["output"],
        orphan_centre=orphans["centre"],
        orphan_velocity=orphans["velocity"],
        a=float(times[-1]),
        outputs=len(times),
        min_members=follower.settings.min_members,
        softening=force_length(last, last.header.spacing) / 2,
    )
    return replace(trees, tracks=tracks)


def _table(follower: Follower, listed: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Its columns; and each track's row, from 1, or 0. A last 0 answers for -1."""
    seen, orphans, times, last = follower.seen, follower.orphans, follower.times, follower.last
    track, a, alive = seen["track"], times[seen["output"]], follower.is_alive
    merged = follower.merged_into >= 0
    heaviest, fastest = (best_of(track, seen[name]) for name in ("mass", "vmax"))
    centre, velocity = (
        np.where(alive[:, np.newaxis], seen[name][last], np.nan) for name in ("centre", "velocity")
    )
    central = np.where(alive, seen["central"][last], follower.merged_into)
    now = orphans["output"] == len(times) - 1
    for name, values in ("centre", centre), ("velocity", velocity), ("central", central):
        values[orphans["track"][now]] = orphans[name][now]
    order = np.lexsort((np.where(alive, last, -seen["mass"][heaviest]), merged, ~alive))
    order, number = order[listed[order]], np.zeros(len(last) + 1, int)
    number[order] = np.arange(1, len(order) + 1)
    columns = {
        "alive": alive.astype(np.uint8),
        "host": np.where(central == np.arange(len(last)), 0, number[central]),
        "a_birth": a[best_of(track, -a)],
        "mpeak": seen["mass"][heaviest],
        "vpeak": seen["vmax"][fastest],
        "a_peak": a[heaviest],
        "mass": seen["mass"][last] * alive,
        "vmax": seen["vmax"][last] * alive,
        "centre": centre,
        "velocity": velocity,
        "real": _verdicts(seen, len(last)),
        "orphan": (~alive & ~merged).astype(np.uint8),
        "contamination": np.maximum(seen["contamination"][last], seen["contamination"][heaviest]),
        "a_vpeak": a[fastest],
        "a_last": a[last],
        "patch_centre": seen["patch_centre"][heaviest],
        "patch_moments": seen["patch_moments"][heaviest],
    }
    return {name: values[order] for name, values in columns.items()}, number


def _verdicts(seen: Columns, count: int) -> np.ndarray:
    """Each output at which a track is a halo votes, with the weight of its M200c.

    One that has been a satellite throughout is judged as it was first seen.
    """
    track, first = seen["track"], best_of(seen["track"], -seen["output"])
    weight = seen["m200c"] * seen["is_halo"]
    weight[first] += 1
    lead = np.bincount(track, weight * (2 * seen["real"] - 1), count)
    return np.where(np.isnan(lead), np.nan, lead >= 0)


def _descendants(seen: Columns, has_heir: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A track's next row; or where it ends, that of its heir. And which of the two it is."""
    track, output = seen["track"], seen["output"]
    order = np.lexsort((output, track))
    key = track * (span := int(output.max(initial=0)) + 2) + output
    heirs = np.searchsorted(key[order], seen["heir"] * span + output + 1)
    descendant = np.where(has_heir, order.take(heirs, mode="clip"), -1)
    goes_on = np.diff(track[order]) == 0
    descendant[order[:-1][goes_on]] = order[1:][goes_on]
    return descendant, np.isin(np.arange(len(track)), order[:-1][goes_on])
