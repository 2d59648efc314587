"""What a run will do and what it will cost, settled before any long work."""
