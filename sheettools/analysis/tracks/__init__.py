"""Haloes followed through time: their members, their lives, and their orbits."""
