"""A module for each kind of file, with a `Product` that declares its fields."""
