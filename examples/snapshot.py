"""A snapshot in Python, and in pynbody and yt if they are installed: python snapshot.py SNAP.

Each must find the mass of the box to be Ω_m ρ_crit L³.
"""

import math
import sys
from importlib.util import find_spec

import sheettools

CRITICAL_DENSITY = 2.77537e11  # (Msun/h)/(Mpc/h)³

path = sys.argv[1]
snap = sheettools.load(path)  # comoving Mpc/h, Msun/h and peculiar km/s
print(snap, f"with positions {snap.position.shape} and the sheet's datasets {list(snap.sheet)}")
masses = {"sheettools": snap.count * snap.particle_mass}

if find_spec("pynbody"):
    import pynbody

    masses["pynbody"] = float(pynbody.load(path).dm["mass"].in_units("Msol h^-1").sum())

if find_spec("yt"):
    import yt

    dataset = yt.load(path)
    masses["yt"] = float(dataset.all_data()["PartType1", "Masses"].to("Msun/h").sum())

expected = snap.cosmology.omega_m * CRITICAL_DENSITY * snap.box**3
for reader, mass in masses.items():
    print(f"{reader}: {mass:.4e} Msun/h, expected {expected:.4e}")
sys.exit(not all(math.isclose(mass, expected, rel_tol=1e-3) for mass in masses.values()))
