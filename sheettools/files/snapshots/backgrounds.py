"""A snapshot's dark energy and radiation, as headers state them."""

from dataclasses import replace

import h5py

from sheettools.cosmology.background import BACKGROUND
from sheettools.files.product import raise_version
from sheettools.files.snapshots.header import Header
from sheettools.files.snapshots.parts import Stated

NAMES = {"w0": "w0", "wa": "wa", "omega_r": "OmegaRadiation"}  # of the attributes
SAME = 1e-6


def in_words(background: dict[str, float]) -> str:
    return "w0 = {w0:g}, wa = {wa:g}, Omega_r = {omega_r:.5g}".format(**background)


def stated_background(stated: Stated) -> dict[str, float]:
    w0, wa = stated.dark_energy
    w0, wa = (-1.0, 0.0) if abs(w0 + 1) + abs(wa) < SAME else (w0, wa)
    return {"w0": w0, "wa": wa, "omega_r": stated.omega_r or 0.0}


def carried_over(header: Header, before: dict[str, float]) -> Header:
    """A header whose field was made in another background, and so grows to another amplitude."""
    cosmology = header.cosmology
    if cosmology.background == before or not (header.initial or header.linear_spectrum):
        return header
    header = replace(header, initial={**header.initial, "background": in_words(before)})
    if header.linear_spectrum is None:
        return header
    factor = replace(cosmology, **before).growth(header.a) / cosmology.growth(header.a)
    k, power = header.linear_spectrum
    cosmology = replace(cosmology, sigma8=cosmology.sigma8 * float(factor))
    return replace(header, cosmology=cosmology, linear_spectrum=(k, power * factor**2))


def write_background(group: h5py.Group, background: dict[str, float]) -> None:
    """Only where an older release would take the file for plain ΛCDM is its version raised."""
    if background != BACKGROUND:
        group.attrs.update({NAMES[name]: float(value) for name, value in background.items()})
        raise_version(group.file)


def read_background(group: h5py.Group) -> dict[str, float]:
    return {name: float(group.attrs.get(key, BACKGROUND[name])) for name, key in NAMES.items()}
