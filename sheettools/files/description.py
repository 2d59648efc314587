"""What a file is and how it was made: as plain data for JSON, and as text for people."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from itertools import zip_longest
from typing import Any

import h5py
import numpy as np

from sheettools import report
from sheettools.cosmology.background import BACKGROUND
from sheettools.files.inputs import Name, attributes, damage_named, plain, shown_name
from sheettools.files.kinds.checkpoint import set_of
from sheettools.files.load import open_any
from sheettools.files.product import history_of, kind_of
from sheettools.files.sets import MARK, FileSet
from sheettools.files.snapshots.findings import SUBJECTS
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.region import initial_region, present_region
from sheettools.files.table_text import one_line
from sheettools.sheet.shares import divided_share, released_share

LONGEST_LIST = 8  # values of an attribute that are shown as text

Facts = dict[str, Any]


def describe(
    name: Name, overrides: Overrides, cutoff: Callable[[Snapshot], Facts | None] = lambda _: None
) -> Facts:
    with open_any(name, overrides) as opened:
        if isinstance(opened, Snapshot):
            facts = _of_snapshot(opened) | {"cutoff": cutoff(opened)}
        else:
            facts = {"format": "sheettools HDF5", "kind": kind_of(opened)}
            with set_of(opened, shown_name(name)) as files:
                facts |= _of_product(files) | ({"parts": len(files.paths)} if files.mark else {})
    return _without_nan({"file": shown_name(name), **facts})


def _of_product(files: FileSet) -> Facts:
    file, groups, datasets = files.first, {}, {}

    def visit(path: str, item: Any) -> None:
        values = attributes(item)
        if isinstance(item, h5py.Dataset):
            shape, units = list(files.shape(path)), values.get("Units")
            datasets[f"/{path}"] = {"shape": shape, "type": item.dtype.name, "units": units}
        elif values:
            groups[f"/{path}"] = values

    file.visititems(visit)
    root = attributes(file)
    version = root.get("FormatVersion")
    told = "Kind", "FormatVersion", "History", *MARK
    if root := {key: root[key] for key in root if key not in told}:
        groups = {"/": root, **groups}
    return {
        "format_version": version,
        "bytes": files.bytes_on_disk(),
        "history": list(history_of(file)),
        "attributes": groups,
        "datasets": datasets,
    }


def _of_snapshot(snapshot: Snapshot) -> Facts:
    header, findings, parts = snapshot.header, snapshot.findings, snapshot.parts
    lattice, cosmology = snapshot.lattice(), asdict(header.cosmology)
    cosmology["omega_lambda"] = header.cosmology.omega_lambda
    cosmology["omega_nu"] = header.omega_nu
    if findings.obstacles and parts.stated.omega_lambda is not None:
        cosmology["omega_lambda"] = parts.stated.omega_lambda
    for key in ("omega_b", "sigma8", "ns"):  # where they are not stated, they are only defaults
        cosmology[key] = getattr(parts.stated, key)
    squares = np.zeros(2)
    for rows in chunks(range(header.fine_count)):
        squares[0] += np.square(snapshot.displacements(*rows)).sum() if lattice else math.nan
        squares[1] += np.square(snapshot.velocities(*rows)).sum()
    displacement, velocity = np.sqrt(squares / header.fine_count).tolist()
    facts = {
        "format": parts.stated.format,
        "kind": "snapshot",
        "parts": len(parts.parts),
        "particles": header.count,
        "particle_mass": header.particle_mass,
        "box": header.box,
        "scale_factor": header.a,
        "redshift": header.redshift,
        "cosmology": cosmology,
        "first_id": snapshot.survey.first_id,
        "lattice": lattice and _of_lattice(lattice),
        "zoom": _of_zoom(snapshot) if len(header.classes) > 1 else None,
        "fine_particles": header.fine_count,
        "fine_volume": header.fine_volume,
        "part": _of_part(snapshot) if header.is_part else None,
        "neutrino_particles": snapshot.neutrinos.count,
        "rms_displacement": displacement,
        "rms_velocity": velocity,
        "conclusions": {key: found._asdict() for key, found in findings.conclusions.items()},
        "obstacles": findings.obstacles,
        "sheet": snapshot.sheet_lattice and _of_sheet(snapshot, snapshot.sheet_lattice),
        "initial": dict(header.initial),
        "settings": snapshot.settings,
        "last_step": {key: plain(log[-1]) for key, log in snapshot.log.items() if len(log)},
        "history": [],
    }
    if snapshot.own_files:
        with damage_named(snapshot.name):
            facts |= _of_product(snapshot.own_files)
    return facts


def _of_lattice(lattice: Lattice) -> Facts:
    window = {"start": list(lattice.origin), "shape": list(lattice.shape)}
    return {"n": lattice.n, "offset": lattice.offset} | (
        {"window": window} if lattice.window else {}
    )


def _of_zoom(snapshot: Snapshot) -> Facts:
    header, initial = snapshot.header, initial_region(snapshot)
    matter = header.mean_density * header.box**3
    sides = [level.n for level in header.levels]
    return {
        "levels": [
            {"n": n, "particles": count, "particle_mass": mass, "share": count * mass / matter}
            for n, (count, mass) in zip_longest(sides, header.classes)
        ],
        "region": present_region(snapshot)._asdict(),
        "lagrangian_region": initial and initial._asdict(),
    }


def _of_part(snapshot: Snapshot) -> Facts:
    return {"share": snapshot.header.mass_share, "region": present_region(snapshot)._asdict()}


def _of_sheet(snapshot: Snapshot, lattice: Lattice) -> Facts:
    tracers, released = lattice.n**3, None
    if levels := snapshot.header.levels:
        tracers = levels[0].count * lattice.n**3 // levels[0].n ** 3
    if snapshot.sheet_has("Released"):
        released = released_share(snapshot.sheet("ReleaseTime"))
    facts = {**_of_lattice(lattice), "tracers": tracers, "released_fraction": released}
    if snapshot.sheet_has("Level"):
        facts["divided_fraction"] = divided_share(*map(snapshot.sheet, ("ReleaseTime", "Level")))
    return facts


def _without_nan(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(facts: Facts) -> str:
    size = f", {report.size(facts['bytes'])}" if "bytes" in facts else ""
    parts = f", {facts['parts']} files" if facts.get("parts", 1) > 1 else ""
    lines = [f"{facts['file']}: {facts['kind']} ({facts['format']}{parts}{size})"]
    if facts["kind"] == "snapshot":
        lines += _aligned(_snapshot_rows(facts))
        conclusions = facts["conclusions"].items()
        sections = {
            "Zoom": _zoom_rows(facts["zoom"]) if facts["zoom"] else {},
            "Cutoff": _cutoff_rows(facts["cutoff"]) if facts["cutoff"] else {},
            "Concluded": {SUBJECTS[key]: ": ".join(found.values()) for key, found in conclusions},
            "Initial conditions": facts["initial"],
            "Run": facts["settings"],
            "At the last step": facts["last_step"],
        }
    else:
        sections = {f"Attributes of {path}": group for path, group in facts["attributes"].items()}
    sections["Datasets"] = {
        path: f"{tuple(data['shape'])} {data['type']}"
        + (f", {data['units']}" if data["units"] not in (None, "1") else "")
        for path, data in facts.get("datasets", {}).items()
        if not path.startswith("/Log/") or facts["kind"] != "snapshot"
    }
    for title, rows in sections.items():
        if rows:
            lines += ["", title, *_aligned(rows)]
    for title, key in (("Cannot be run as it is", "obstacles"), ("History", "history")):
        if facts.get(key):
            lines += ["", title, *(f"  {line}" for line in facts[key])]
    return "\n".join(map(one_line, lines))


def _snapshot_rows(facts: Facts) -> dict[str, str]:
    names = {"omega_m": "Omega_m", "omega_lambda": "Omega_Lambda", "omega_b": "Omega_b"}
    names |= {"hubble": "h", "sigma8": "sigma8", "ns": "n_s"}
    if any(facts["cosmology"][key] != usual for key, usual in BACKGROUND.items()):
        names |= {"w0": "w0", "wa": "wa", "omega_r": "Omega_r"}
    if facts["cosmology"]["omega_nu"]:
        names = {"omega_m": "Omega_m", "omega_nu": "of which Omega_nu"} | names
    known = {name: facts["cosmology"][key] for key, name in names.items()}
    cube = f" = {facts['lattice']['n']}^3" if facts["lattice"] else ""
    rows = {
        "particles": f"{facts['particles']}{cube}, of {facts['particle_mass']:.6g} Msun/h",
        "box": f"{facts['box']:.6g} Mpc/h",
        "time": f"a = {facts['scale_factor']:.6g}, z = {round(facts['redshift'], 9):.6g}",
        "cosmology": ", ".join(
            f"{k} = {round(v, 9):.6g}" for k, v in known.items() if v is not None
        ),
        "rms velocity": f"{facts['rms_velocity']:.6g} km/s, peculiar",
    }
    if zoom := facts["zoom"]:
        kinds = "levels" if zoom["levels"][0]["n"] else "classes of mass"
        rows["particles"] = f"{facts['particles']}, in a zoom of {len(zoom['levels'])} {kinds}"
        rows["rms velocity"] += ", of the finest level"
    if facts["neutrino_particles"]:
        rows["particles"] += f"; and {facts['neutrino_particles']} of neutrinos"
    if part := facts["part"]:
        rows["part"] = f"{100 * part['share']:.4g}% of the box's mass"
        rows["part"] += "" if zoom else f", within {_region_text(part['region'])}"
    if zoom or part:
        rows["fine volume"] = f"{facts['fine_volume']:.6g} (Mpc/h)^3 at the mean density"
    if facts["lattice"]:
        rows["rms displacement"] = f"{facts['rms_displacement']:.6g} Mpc/h"
    if sheet := facts["sheet"]:
        share = sheet["released_fraction"]
        count, whose = (sheet["tracers"], "their elements'") if zoom else (f"{sheet['n']}^3", "the")
        released = "" if share is None else f", {share:.1%} of {whose} mass released"
        if "divided_fraction" in sheet:
            released += f", {sheet['divided_fraction']:.1%} in divided elements"
        rows["sheet"] = f"{count} tracers{released}"
    return rows


def _cutoff_rows(cutoff: Facts) -> dict[str, str]:
    k, mass = cutoff["half_mode"], cutoff["half_mode_mass"]
    half = f"{k:.4g} h/Mpc, a wavelength of {2 * math.pi / k:.4g} Mpc/h" if k else "none"
    rows = {"half mode": half} | ({"half-mode mass": f"{mass:.4g} Msun/h"} if k else {})
    return rows | {"resolution": cutoff["advice"]}


def _zoom_rows(zoom: Facts) -> dict[str, str]:
    rows = {}
    for number, level in enumerate(zoom["levels"], 1):
        rows[f"level {level['n']}^3" if level["n"] else f"class {number}"] = (
            f"{level['particles']} particles of {level['particle_mass']:.6g} Msun/h, "
            f"{100 * level['share']:.3g}% of the mass"
        )
    for title, key in (("fine region", "region"), ("at the start", "lagrangian_region")):
        if zoom[key]:
            rows[title] = _region_text(zoom[key])
    return rows


def _region_text(region: Facts) -> str:
    widths = " x ".join(f"{width:.4g}" for width in region["widths"])
    return f"{widths} Mpc/h about " + ",".join(f"{x:.6g}" for x in region["centre"])


def _aligned(rows: Mapping[str, Any]) -> Iterator[str]:
    width = max(map(len, rows))
    return (f"  {key:{width}}  {_shown(value)}" for key, value in rows.items())


def _shown(value: Any) -> str:
    if isinstance(value, list):
        more = [f"... ({len(value)} in all)"] * (len(value) > LONGEST_LIST)
        return ", ".join([*map(_shown, value[:LONGEST_LIST]), *more]) or "none"
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)
