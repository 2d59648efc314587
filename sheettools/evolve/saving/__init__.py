"""What a run leaves on the disk, and when: snapshots, checkpoints and the log."""
