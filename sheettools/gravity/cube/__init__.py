"""The field of one source, exactly and as multipoles."""
