"""Compiling functions and caching them; lanes, vectors and tickets for use inside them."""
