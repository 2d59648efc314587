"""The short range: building oct-trees of cubes or points, and walking them."""
