"""Measure one thing, print it beside its limit, and exit 1 if it is past that."""

from pathlib import Path

import numpy as np
import typer
from numpy.linalg import norm

from sheettools import load

SMALL = range(20, 500)  # members of a group that is taken for a fragment

app = typer.Typer(help=__doc__, add_completion=False)


def column(table: Path, title: str) -> np.ndarray:
    """Of a table that one of the commands printed. Its last two comments are titles and units."""
    comments = [line for line in table.read_text().splitlines() if line.startswith("#")]
    return np.loadtxt(table, ndmin=2)[:, comments[-2].split()[1:].index(title)]


def judge(what: str, value: float, limit: float, at_least: bool = False) -> None:
    passed = value >= limit if at_least else value <= limit
    bound = "at least" if at_least else "at most"
    print(f"{'ok' if passed else 'FAILED':7}{what}: {value:.2%}, {bound} {limit:.0%}")
    if not passed:
        raise typer.Exit(1)


@app.command()
def power(ours: Path, reference: Path, modes: int, limit: float) -> None:
    """The largest difference of two spectra, up to this many fundamental modes."""
    error = abs(column(ours, "P")[:modes] / column(reference, "P")[:modes] - 1).max()
    judge(f"P(k) of {ours.stem} from {reference.stem}, up to {modes} modes", error, limit)


@app.command()
def excess(ours: Path, reference: Path, mode: int, limit: float) -> None:
    """By how much a spectrum is too high at one multiple of the fundamental mode."""
    ratio = column(ours, "P")[mode - 1] / column(reference, "P")[mode - 1]
    judge(f"P(k) of {ours.stem} above {reference.stem}, at {mode} modes", ratio - 1, limit, True)


@app.command()
def filament(
    ours: Path, points: Path, limit: float, along: tuple[int, int, int] = (0, 0, 1)
) -> None:
    """Motion along a straight filament, over all motion, and the released mass."""

    def share(path: Path) -> float:
        velocity = load(path).velocity
        return float(norm(velocity @ along) / (norm(velocity) * norm(along)))

    print(f"{'':7}motion along the filament, with point masses: {share(points):.2%}")
    judge("motion along the filament", share(ours), limit)
    judge("released mass", load(ours).sheet["Released"].mean(), limit)


@app.command()
def largest(ours: Path, reference: Path, count: int, limit: float) -> None:
    """The members of the largest groups."""
    own, theirs = (column(path, "members")[:count].astype(int) for path in (ours, reference))
    judge(f"members {own.tolist()} from {theirs.tolist()}", abs(own / theirs - 1).max(), limit)


@app.command()
def fragments(ours: Path, reference: Path, limit: float) -> None:
    """The number of small, self-bound groups, over the reference's."""
    own, theirs = (
        np.sum(np.isin(column(path, "members"), SMALL) & (column(path, "bound") >= SMALL.start))
        for path in (ours, reference)
    )
    judge(f"false haloes, {own} against {theirs}", own / theirs, limit)


@app.command()
def halved(run: Path) -> None:
    """Print the flags for half of a run's accuracy parameters."""
    settings = load(run).settings
    for name in ("eta", "alpha", "alpha_t"):
        print(f"--{name.replace('_', '-')} {settings[name] / 2}")


if __name__ == "__main__":
    app()
