"""Reading and writing the snapshots of all codes."""
