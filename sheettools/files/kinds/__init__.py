"""A module for each of our products: its arrays, and how it is written and read."""
