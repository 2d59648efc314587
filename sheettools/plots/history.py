"""How runs went, step by step, from the log in their snapshots."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from sheettools.files.snapshots.reader import Snapshot
from sheettools.plots import style
from sheettools.plots.options import Item

# A panel's dataset in /Log, its label, and a factor.
CURVES = {
    "released": ("ReleasedFraction", "released mass [%]", 100),
    "substeps": ("Substeps", "substeps a step", 1),
    "energy": ("EnergyError", "energy error [%]", 100),
}
PANELS = (*CURVES, "time", "release-error")
PHASES_SHOWN = 4
SECONDS = "Seconds"

Runs = Sequence[Item[Snapshot]]


def is_recorded(name: str, snap: Snapshot) -> bool:
    if name == "release-error":
        return snap.sheet_has("ReleaseError")
    return bool(_phases(snap)) if name == "time" else CURVES[name][0] in snap.log


def is_eventful(name: str, snap: Snapshot) -> bool:
    """Whether a panel would show more than a flat line."""
    if not is_recorded(name, snap):
        return False
    if name == "release-error":
        return len(_release_errors(snap)) > 0
    values = snap.log[CURVES[name][0] if name in CURVES else "ScaleFactor"][1:]
    return len(np.unique(values[np.isfinite(values)])) > 1


def draw_panel(axes: Axes, name: str, runs: Runs) -> None:
    if name == "release-error":
        _release_error(axes, runs)
        return
    if name == "time":
        curves, label = _clock_curves(runs), "time spent [s]"
    else:
        dataset, label, factor = CURVES[name]
        curves = [(run.content, factor * run.content.log[dataset], run.label) for run in runs]
    entries = [
        (axes.plot(snap.log["ScaleFactor"], values, **style.line_style(index))[0], text)
        for index, (snap, values, text) in enumerate(curves)
    ]
    axes.set(xlabel=style.TIME, ylabel=label)
    axes.set_xlim(left=0)
    if name != "energy":
        axes.set_ylim(bottom=0)
    if len(entries) > 1:
        style.legend(axes, entries)


def _phases(snap: Snapshot) -> dict[str, np.ndarray]:
    """The seconds so far in each phase, the dearest first."""
    phases = {
        name.removeprefix(SECONDS).lower(): np.cumsum(values)
        for name, values in snap.log.items()
        if name.startswith(SECONDS) and values.sum() > 0
    }
    return dict(sorted(phases.items(), key=lambda phase: -phase[1][-1]))


def _clock_curves(runs: Runs) -> list[tuple[Snapshot, np.ndarray, str]]:
    curves = [
        (
            run.content,
            np.sum([*_phases(run.content).values()], axis=0),
            run.label if len(runs) > 1 else "all",
        )
        for run in runs
    ]
    if len(runs) == 1:
        dearest = list(_phases(runs[0].content).items())[:PHASES_SHOWN]
        curves += [(runs[0].content, seconds, name) for name, seconds in dearest]
    return curves


def _release_errors(snap: Snapshot) -> np.ndarray:
    errors = snap.sheet("ReleaseError")[snap.sheet("Released") > 0]
    return errors[errors > 0]


def _release_error(axes: Axes, runs: Runs) -> None:
    """How far the interpolated sheet was from its silent particles when they took over."""
    errors = [np.log10(_release_errors(run.content)) for run in runs]
    axes.set(xlabel=f"error at release [{style.LENGTH}]", ylabel="elements")
    if not any(map(len, errors)):
        style.say_empty(axes, "none released")
        return
    bins = int(np.clip(np.sqrt(max(map(len, errors))), 8, 50))
    edges = np.histogram_bin_edges(np.concatenate(errors), bins)
    entries: list[tuple[object, str]] = []
    for index, (run, own) in enumerate(zip(runs, errors, strict=True)):
        steps = axes.stairs(
            np.histogram(own, edges)[0], 10**edges, linewidth=1.1, **style.line_style(index)
        )
        entries.append((steps, run.label if len(runs) > 1 else ""))
    cells = {
        run.content.header.box / mesh for run in runs if (mesh := run.content.settings.get("mesh"))
    }
    lines = [axes.axvline(cell, **style.GUIDE) for cell in cells]
    style.log_axes(axes, "x")
    style.legend(axes, entries + [(line, "mesh cell") for line in lines[:1]])
