"""What a substep spares. Only some bodies are active in it, and only the mass near them matters.

`active.py` lists the active bodies, as the targets of a tree. `lumps.py` decides which mass is far
enough from all of them to be taken coarsely. It asks `sheet/bounds.py`, which has the
bounding boxes of the active bodies of all ranks. Mass beyond the short range's reach of those boxes
is left out altogether. In a full step one box covers everything, and nothing is spared.

A target is a row of four int32: its coordinates, and a word with the bytes of its last field. A
lump is a row of seven float32: its centre, half-widths and mass.
"""
