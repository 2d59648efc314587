"""Power spectra with linear theory, above their ratios to a reference."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools.errors import BadInput
from sheettools.files.kinds.power import Power
from sheettools.plots import style
from sheettools.plots.options import Item, Options

PANELS = ("delta2", "power", "ratio", "correlation")
LABELS = {
    "density": (r"$\Delta^2(k)$", r"$P(k)$ [$h^{-3}\,$Mpc$^3$]"),
    "divergence": (
        rf"$\Delta^2_\theta(k)$ [({style.RATE})$^2$]",
        rf"$P_\theta(k)$ [(km/s)$^2\,${style.LENGTH}]",
    ),
}
SAME_TIME = 0.02  # in ln a; other codes move their outputs onto their steps
LATTICE_PEAKS = 30  # times the highest trusted value, above which they are cut off
DECADES = 7  # shown below the highest point; warm spectra fall without end

Spectra = Sequence[Item[Power]]
Curve = tuple[np.ndarray, np.ndarray]


def draw(items: Spectra, options: Options) -> Figure:
    """One column, or a column for each time if every time has several spectra."""
    for item in items:
        if item.content.field != items[0].content.field:
            raise BadInput(
                f"{item.name}: this is a spectrum of the {item.content.field}, but "
                f"{items[0].name} is of the {items[0].content.field}: draw them apart"
            )
    times = _by_time(items)
    choice = options.reference if "ratio" in (options.show or PANELS) else None
    groups = times if min(map(len, times)) > 1 and choice in (None, "linear") else [items]
    references = [_reference(group, choice, options) for group in groups]
    usual = ["delta2"] + ["ratio"] * all(references)
    usual += ["correlation"] * all(item.content.auto is not None for item in items)
    names = options.panels(PANELS, usual)
    is_stacked = options.columns in (None, len(groups))
    panels = [
        partial(_panel, items=group, name=name, reference=reference, leads=not (row and is_stacked))
        for row, name in enumerate(names)
        for group, reference in zip(groups, references, strict=True)
    ]
    if not is_stacked:
        return style.grid(panels, options)
    heights = [2.0 if name in ("delta2", "power") or len(names) == 1 else 0.95 for name in names]
    width = options.size or (style.COLUMN if len(groups) == 1 else style.PAGE)
    zoom = max(width / len(groups) / style.COLUMN, 0.9)
    figure = style.new_figure(width, zoom * sum(heights) + 0.55, options)
    table = figure.subplots(
        len(names), len(groups), sharex="col", squeeze=False, height_ratios=heights
    )
    for panel, axes in zip(panels, table.flat, strict=True):
        panel(axes)
    for axes in table[:-1].flat:
        axes.tick_params(which="both", labelbottom=False)
        axes.set_xlabel("")
    style.make_room_for_legends(figure, figure.axes)
    figure.align_ylabels()
    return figure


def _panel(
    axes: Axes, items: Spectra, name: str, reference: Item[Power] | str | None, leads: bool
) -> None:
    """One that `leads` has no other above it, and so names the files and their time."""
    if name == "ratio":
        _ratios(axes, items, reference)
    elif name == "correlation":
        _correlations(axes, items)
    else:
        spectra(axes, items, name)
    if leads and not axes.get_legend():
        style.legend(axes, list(zip(axes.lines, (item.label for item in items), strict=False)))
    titles = [f"$a$ = {items[-1].content.a:.3g}"] * (leads and len(_by_time(items)) == 1)
    if name == "ratio" and isinstance(reference, Item) and reference.label:
        titles.append(style.as_typed(f"reference: {reference.label}", style.panel_inches(axes)))
    axes.set_title("\n".join(titles))


def spectra(axes: Axes, items: Spectra, name: str = "delta2") -> None:
    def shown(k: np.ndarray, power: np.ndarray) -> np.ndarray:
        return np.where(power > 0, power, np.nan) * (
            k**3 / (2 * np.pi**2) if name == "delta2" else 1
        )

    curves = [shown(item.content.k, item.content.power) for item in items]
    entries = _lines(axes, items, curves)
    axes.set_ylabel(LABELS[items[0].content.field][name == "power"])
    values = np.concatenate(curves)
    if np.isnan(values).all():
        style.say_empty(axes, "no power")
        return
    theories: list[Curve] = []
    for item in items:
        linear = item.content.linear
        if linear and not any(np.array_equal(linear[1], known[1]) for known in theories):
            theories.append(linear)
    for k, power in theories:
        (line,) = axes.plot(k, shown(k, power), **style.GUIDE)
    trusted = _trusted_values(items, curves)  # beyond lie the peaks of a lattice
    high = min(np.nanmax(values), LATTICE_PEAKS * trusted.max() if len(trusted) else np.inf)
    low = max(np.nanmin(values), high / 10**DECADES)
    margin = max((high / low) ** 0.08, 1.5)
    axes.set_ylim(low / margin, high * margin)
    style.log_axes(axes, "y")
    style.legend(axes, entries + ([(line, "linear theory")] if theories else []))


def _lines(axes: Axes, items: Spectra, curves: Sequence[np.ndarray]) -> list[tuple[object, str]]:
    """Each curve against its k, faint beyond the k that its resolution supports."""
    entries: list[tuple[object, str]] = []
    for index, (item, curve) in enumerate(zip(items, curves, strict=True)):
        k, end = item.content.k, _trusted(item.content)
        entries.append((axes.plot(k[:end], curve[:end], **style.line_style(index))[0], item.label))
    for index, (item, curve) in enumerate(zip(items, curves, strict=True)):
        k, end = item.content.k, _trusted(item.content)
        axes.plot(k[end - 1 :], curve[end - 1 :], alpha=0.35, **style.line_style(index))
    ks = np.concatenate([item.content.k for item in items])
    axes.set(xlabel=r"$k$ [$h\,$Mpc$^{-1}$]", xlim=(ks.min() / 1.1, ks.max() * 1.1))
    style.log_axes(axes, "x")
    return entries


def _trusted(spectrum: Power) -> int:
    return max(int(np.searchsorted(spectrum.k, spectrum.trusted_k * 1.01)), 1)


def _trusted_values(items: Spectra, curves: Sequence[np.ndarray]) -> np.ndarray:
    """Those that a logarithmic axis can show."""
    parts = [curve[: _trusted(item.content)] for item, curve in zip(items, curves, strict=True)]
    values = np.concatenate(parts)
    return values[np.isfinite(values) & (values > 0)]


def _by_time(items: Spectra) -> list[Spectra]:
    groups: list[list[Item[Power]]] = []
    for item in items:
        same = [g for g in groups if abs(math.log(g[0].content.a / item.content.a)) < SAME_TIME]
        same[0].append(item) if same else groups.append([item])
    return sorted(groups, key=lambda group: group[0].content.a)


def _reference(items: Spectra, choice: str | None, options: Options) -> Item[Power] | str | None:
    """The spectrum to divide by, or "linear", or None if there is nothing to compare with."""
    if choice == "linear":
        for item in items:
            if item.content.linear is None:
                raise BadInput(f"{item.name}: holds no linear spectrum: drop --reference linear")
        return "linear"
    if choice is not None:
        return options.reference_among(items, "linear or ")
    if len(_by_time(items)) == len(items) and all(item.content.linear for item in items):
        return "linear"
    return items[-1] if len(items) > 1 else None


def _ratios(axes: Axes, items: Spectra, reference: Item[Power] | str | None) -> None:
    if reference is None:
        raise BadInput(
            f"{items[0].name}: holds no linear spectrum: --show ratio needs a second file"
        )
    curves = []
    for spectrum in (item.content for item in items):
        base = (
            (reference.content.k, reference.content.power)
            if isinstance(reference, Item)
            else spectrum.linear
        )
        assert base is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            log_base = np.interp(np.log(spectrum.k), np.log(base[0]), np.log(base[1]))
            outside = (spectrum.k < base[0][0] * 0.999) | (spectrum.k > base[0][-1] * 1.001)
            curves.append(np.where(outside, np.nan, spectrum.power / np.exp(log_base)))
    _lines(axes, items, curves)
    axes.axhline(1, **style.GUIDE)
    axes.set_ylabel(rf"$P\,/\,P_\mathrm{{{'linear' if reference == 'linear' else 'ref'}}}$")
    trusted = np.append(_trusted_values(items, curves), 1)
    low, high = max(trusted.min(), 1e-2), min(trusted.max(), 1e3)
    if high > 4 * low:
        axes.set_ylim(low / 1.5, high * 1.5)
        style.log_axes(axes, "y")
    else:
        margin = max(0.15 * (high - low), 0.02)
        axes.set_ylim(low - margin, high + margin)
        axes.axhspan(0.99, 1.01, color="0.9", linewidth=0, zorder=0)


def _correlations(axes: Axes, items: Spectra) -> None:
    curves = []
    for item in items:
        if item.content.auto is None:
            raise BadInput(f"{item.name}: --show correlation needs a file of sheet-power --cross")
        with np.errstate(divide="ignore", invalid="ignore"):
            curves.append(item.content.power / np.sqrt(item.content.auto.prod(axis=1)))
    _lines(axes, items, curves)
    axes.axhline(1, **style.GUIDE)
    axes.set_ylabel("correlation $r$")
    axes.set_ylim(min(axes.get_ylim()[0], 0.98), max(axes.get_ylim()[1], 1.005))
