"""From initial conditions to a halo's picture, with no file in between: python halo.py [N BOX].

Writes halo.png. The halo's mass must be found again in the initial conditions.
"""

import sys

import sheettools as st

n, box = map(int, sys.argv[1:] or (32, 10))
start = st.ic(n=n, box=box, wdm_mass="250eV", seed=1)
final = st.run(start)

halo = st.select(final, halo=1)  # rows of tables count from 1
shells = st.table(st.profile(final, halo=1))
print(f"halo 1 has {halo.mass.sum():.3g} Msun/h, and a Vmax of {shells['Vcirc'].max():.0f} km/s")
st.plot([st.project(final, halo=1, pixels=8 * n), st.subhalos(final)]).savefig("halo.png")

patch = st.select(start, like=halo)
print(f"it started as {patch.count} particles, of {patch.mass.sum():.3g} Msun/h")
sys.exit(0 if abs(patch.mass.sum() - halo.mass.sum()) < start.particle_mass else "mass is missing")
