"""The long range: mass onto a periodic mesh, and its field back at the bodies."""
