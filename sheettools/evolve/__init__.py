"""The time loop: its start, steps and kicks, and the division and release of elements."""
