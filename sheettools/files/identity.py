"""Whether two files belong together. Every command that joins two inputs asks here.

A universe is a `MODEL` and its `PHASES`. A run is a universe, a `START` and a `METHOD`. What a file
does not record, as other codes' snapshots record no seed, is never a difference.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Annotated, Any

import h5py
import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.files.product import put
from sheettools.files.schema import Attribute, BoxSize, Entry, History, Record, Settings, Spectrum
from sheettools.files.table_text import Column

if TYPE_CHECKING:
    from sheettools.files.snapshots.reader import Snapshot

SAME, AS_PRINTED = 1e-5, 2e-3  # relative: to rounding; as other codes' headers state a number
SAME_POWER = 0.02  # as two tables of one spectrum agree
LOGGED = {"ScaleFactor": "1", "KineticEnergy": "(km/s)^2"}
MAKERS = ("sheet-ic", "sheet-zoom", "sheet-run")
# Attributes of /Initial. All others choose the dark matter.
OF_A_ZOOM = ("zoom_base", "zoom_target")
IN_THE_SPECTRUM = ("spectrum", "wdm_alpha", "wdm_nu", "cutoff_k", "cutoff_transfer")
OF_PHASES, OF_START = ("seed", "fixed", "paired", "waves"), ("lpt", "redshift")
OF_A_RELIC = ("wdm_mass", "half_mode_mass", "wdm_fit")
NO_SETTINGS = ("zoom_target", "cutoff_k", "cutoff_transfer", "snapshots", "track")  # long lists
OPTIONAL = ("wdm_mass", "half_mode_mass", "fuzzy_mass", "warm_fraction", "seed")
UNITS = {
    **dict.fromkeys(("box", "wdm_alpha", "l_min", "softening"), "Mpc/h"),
    **dict.fromkeys(("particle_mass", "half_mode_mass"), "Msun/h"),
    "wdm_mass": "keV",
    "fuzzy_mass": "eV",
}
LABELS = {
    "omega_r": "Omega_r (--radiation)",
    "waves": "--wave",
    "background": "the background of the initial conditions",
}


class _Cosmology(Settings):
    def write(self, root: h5py.Group, value: Any) -> None:
        super().write(root, asdict(value))

    def read(self, root: h5py.Group) -> Any:
        stated = super().read(root)
        return Cosmology(**{f.name: stated[f.name] for f in fields(Cosmology) if f.name in stated})


class _Log(Entry):
    def write(self, root: h5py.Group, value: Any) -> None:
        for name, column in value.items():
            put(root, f"{self.path}/{name}", column, LOGGED[name])

    def read(self, root: h5py.Group) -> Any:
        return {name: root[self.path][name][:] for name in LOGGED if f"{self.path}/{name}" in root}


class _Identity(Entry):
    def write(self, root: h5py.Group, value: Any) -> None:
        write(root, value)

    def read(self, root: h5py.Group) -> Any:
        return read(root)


ParticleMass = Annotated[float, Attribute("Msun/h", "of the finest particles")]


@dataclass(frozen=True, eq=False)
class Identity(Record):
    """Its groups have the names that they have in a snapshot."""

    box: BoxSize
    particle_mass: ParticleMass
    volume: Annotated[float, Attribute("(Mpc/h)^3", "that those filled at the start")]
    cosmology: Annotated[Cosmology, _Cosmology("", "of the run", path="/Cosmology")]
    linear_spectrum: Annotated[
        tuple[np.ndarray, np.ndarray] | None,
        Spectrum("(Mpc/h)^3", "k, and P at a = 1", path="/LinearSpectrum", absent=None),
    ] = None
    initial: Annotated[
        Mapping[str, Any], Settings("", "the settings of sheet-ic", path="/Initial")
    ] = field(default_factory=dict)
    settings: Annotated[
        Mapping[str, Any], Settings("", "those of the last sheet-run", path="/Run")
    ] = field(default_factory=dict)
    log: Annotated[
        Mapping[str, np.ndarray], _Log("", "as much as tells runs apart", path="/Log")
    ] = field(default_factory=dict)
    history: History = ()
    is_part: Annotated[
        bool,
        Attribute(
            "",
            "of its box, as a cut-out is",
            bool,
            lambda yes: yes or None,
            path="/IsPart",
            absent=False,
        ),
    ] = False

    @property
    def tracer_mass(self) -> float:
        """That of a fine particle of the initial conditions. A run may split those in eight."""
        scheme = self.settings.get("scheme")
        is_zoom = "zoom_base" in self.initial or self.volume < (1 - AS_PRINTED) * self.box**3
        return self.particle_mass * (
            8 if scheme == "release" or (scheme == "sheet" and is_zoom) else 1
        )

    def facts(self) -> dict[str, Column]:
        """What was recorded, under the names of the flags. A list of values is one word."""
        values: dict[str, Any] = {"box": self.box, "particle_mass": self.particle_mass}
        if self.initial:
            values["n"] = round(self.box * np.cbrt(self.cosmology.mean_density / self.tracer_mass))
        values |= {**self.initial, **_stated_cosmology(self), **self.settings}
        return {
            name: Column(np.array(_shown(x) if isinstance(x, list) else x), UNITS.get(name, "1"))
            for name, x in values.items()
            if name not in NO_SETTINGS
        }


Recorded = Annotated[
    Identity | None, _Identity("", "what tells its run from others, if known", path="/Identity")
]
Aspect = Callable[[Identity, Identity], list[str]]


def of_snapshot(snap: "Snapshot") -> Identity:
    header = snap.header
    return Identity(
        header.box,
        header.particle_mass,
        header.fine_volume,
        header.cosmology,
        header.linear_spectrum,
        dict(header.initial),
        snap.settings,
        {name: snap.log[name] for name in LOGGED if name in snap.log},
        header.history,
        header.is_part,
    )


def differences(one: Identity | None, other: Identity | None, of: Sequence[Aspect]) -> list[str]:
    """Such as "--ns (0.961 and 0.9)". None stands for a file that records nothing."""
    if one is None or other is None:
        return []
    # A later aspect follows from an earlier one, as the default mesh does from -n.
    return next(filter(None, (aspect(one, other) for aspect in of)), [])


def require_same(
    of: Sequence[Aspect],
    one: tuple[str, Identity | None],
    other: tuple[str, Identity | None],
    remedy: str,
) -> None:
    """Each input is its name and its identity."""
    if found := differences(one[1], other[1], of):
        raise BadInput(f"{one[0]} and {other[0]} differ in {', '.join(found)}: {remedy}")


def require_same_moment(
    one: tuple[str, Identity | None, float, float],
    other: tuple[str, Identity | None, float, float],
    remedy: str,
) -> None:
    """That both are of one snapshot. Each input is its name, identity, box and scale factor."""
    require_same(RUN, one[:2], other[:2], remedy)
    names = "their box", "their scale factor"
    first, second = (dict(zip(names, map(float, own[2:]), strict=True)) for own in (one, other))
    if found := _unlike(first, second, names):
        raise BadInput(f"{one[0]} and {other[0]} differ in {', '.join(found)}: {remedy}")


def share_phases(one: Identity | None, other: Identity | None) -> bool | None:
    """Whether they form the same haloes, in any model and at any resolution. None if unknown.

    --fixed keeps the phases, and --paired turns haloes into voids.
    """
    if one is None or other is None:
        return None
    if not math.isclose(one.box, other.box, rel_tol=SAME):
        return False
    if not (one.initial and other.initial):
        return None
    return not _unlike(one.initial, other.initial, ("seed", "paired", "waves"))


def _cosmology(one: Identity, other: Identity) -> list[str]:
    first, second = (_stated_cosmology(identity) for identity in (one, other))
    names = [name for name in first if name in second]
    exact = [name for name in names if one.initial and other.initial and name != "sigma8"]
    if all(identity.initial.get("spectrum") == "Eisenstein & Hu" for identity in (one, other)):
        exact = names  # only a table's own amplitude depends on how it was sampled
    rough = [name for name in names if name not in exact]
    return _unlike(first, second, exact) + _unlike(first, second, rough, AS_PRINTED)


def _stated_cosmology(identity: Identity) -> dict[str, float]:
    """Another code's snapshot gets our defaults for what it does not state."""
    values, usual = asdict(identity.cosmology), asdict(Cosmology())
    optional = () if identity.initial else ("omega_b", "sigma8", "ns")
    return {name: x for name, x in values.items() if name not in optional or x != usual[name]}


def _dark_matter(one: Identity, other: Identity) -> list[str]:
    """Tables are compared by their numbers, for their names say nothing."""
    first, second, found = one.initial, other.initial, []
    if first and second:
        aside = {*OF_PHASES, *OF_START, *OF_A_ZOOM, *IN_THE_SPECTRUM}
        if "wdm_nu" in first and not _unlike(first, second, ("wdm_alpha", "wdm_nu"), AS_PRINTED):
            aside.update(OF_A_RELIC)  # one relic, by its mass and by its half-mode mass
        in_both = first.keys() & second.keys()
        aside |= ({"cutoff_table"} & in_both) | ({"wdm_fit"} - in_both)
        found = _unlike(first, second, [name for name in {**first, **second} if name not in aside])
    if not found and one.linear_spectrum and other.linear_spectrum:
        k, miss = _largest_miss(one.linear_spectrum, other.linear_spectrum)
        if miss > SAME_POWER:
            return [f"the linear spectrum (--spectrum, --cutoff-table; most at k = {k:.3g} h/Mpc)"]
    return found


def _largest_miss(*spectra: tuple[np.ndarray, np.ndarray]) -> tuple[float, float]:
    """Where k³P differs most, and by what share of its highest value up to there."""
    low, high = max(k[0] for k, _ in spectra), min(k[-1] for k, _ in spectra)
    if not low < high:
        return low, 0.0
    at = np.linspace(math.log(low), math.log(high), 512)
    first, second = (
        np.exp(np.interp(at, np.log(k), np.log(np.maximum(k**3 * power, 1e-300))))
        for k, power in spectra
    )
    miss = abs(first - second) / np.maximum.accumulate(np.maximum(first, second))
    return math.exp(at[miss.argmax()]), float(miss.max())


def _phases(one: Identity, other: Identity) -> list[str]:
    found = _unlike({"box": one.box}, {"box": other.box}, ["box"])
    if one.initial and other.initial:
        found += _unlike(one.initial, other.initial, OF_PHASES)
    return found


def _start(one: Identity, other: Identity) -> list[str]:
    first, second = (_load(identity) for identity in (one, other))
    return _unlike(first, second, [name for name in first if name in second], 10 * SAME)


def _load(identity: Identity) -> dict[str, Any]:
    """The particles of the initial conditions."""
    facts: dict[str, Any] = {"the initial particle mass (-n, --levels)": identity.tracer_mass}
    if record := identity.initial:
        facts |= {name: record.get(name) for name in OF_START}
        if not identity.is_part:
            facts["the zoom's volume"] = identity.volume if "zoom_base" in record else None
    return facts


def _method(one: Identity, other: Identity) -> list[str]:
    """Initial conditions have none, and begin any run."""
    first, second = one.settings, other.settings
    if not (first and second) or _continues(one, other) or _continues(other, one):
        return []
    names = [name for name in first if name in second and name not in ("until", *NO_SETTINGS)]
    names = [*dict.fromkeys([*names, "steps", "drop_thermal"])]
    if _steps_in_proportion(first, second):
        names.remove("steps")
    if found := _unlike(first, second, names):
        return found
    if one.log and other.log:
        label = "their initial conditions' kinetic energy"
        energies = ({label: identity.log["KineticEnergy"][0]} for identity in (one, other))
        return _unlike(next(energies), next(energies), [label], 10 * SAME)
    return []


def _steps_in_proportion(*runs: Mapping[str, Any]) -> bool:
    """--steps counts up to --until, so a longer run may have as many more."""
    if not all("steps" in run and "until" in run for run in runs):
        return False
    short, long = sorted(runs, key=lambda run: run["until"])
    return short["steps"] <= long["steps"] < short["steps"] * long["until"] / short["until"] + 1


def _continues(later: Identity, earlier: Identity) -> bool:
    """Whether a run passed through the earlier state, and so may have changed its settings since.

    Its log then begins with the earlier one, but for the energy in that one's last row.
    """
    if later.log and earlier.log:
        rows = len(earlier.log["ScaleFactor"])
        return all(
            np.array_equal(later.log[name][:stop], earlier.log[name][:stop])
            for name, stop in (("ScaleFactor", rows), ("KineticEnergy", max(rows - 1, 1)))
        )
    before, after = (
        [line for line in identity.history if line.startswith(MAKERS)]
        for identity in (earlier, later)
    )
    since = {line.split()[0] for line in after[len(before) :]}
    return bool(before) and after[: len(before)] == before and since == {"sheet-run"}


def _unlike(
    first: Mapping[str, Any], second: Mapping[str, Any], names: Sequence[str], within: float = SAME
) -> list[str]:
    found = []
    for name in names:
        one, other = first.get(name), second.get(name)
        if not _same(one, other, within):
            label = LABELS.get(name, name if " " in name else "--" + name.replace("_", "-"))
            found.append(f"{label} ({_shown(one)} and {_shown(other)})")
    return found


def _same(one: Any, other: Any, within: float) -> bool:
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other, [within] * len(one)))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=within)
    return bool(np.array_equal(one, other))


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_shown, value))
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    return f"{value:.6g}" if isinstance(value, float) else str(value)


COSMOLOGY: tuple[Aspect, ...] = (_cosmology,)
MODEL = (*COSMOLOGY, _dark_matter)
PHASES: tuple[Aspect, ...] = (_phases,)
START: tuple[Aspect, ...] = (_start,)  # resolution, starting time, and a zoom's region
METHOD: tuple[Aspect, ...] = (_method,)
UNIVERSE = (*MODEL, *PHASES)
RUN = (*UNIVERSE, *START, *METHOD)


def write(file: h5py.File, identity: Identity | None) -> None:
    """As the group /Identity, in a file of any kind."""
    if identity:
        identity.write(file.create_group("Identity"))


def read(file: h5py.File) -> Identity | None:
    return Identity.read(file["Identity"]) if "Identity" in file else None
