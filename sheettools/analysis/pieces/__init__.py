"""Working through a snapshot that is larger than the memory."""
