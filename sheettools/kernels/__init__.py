"""Compiling functions and caching them; lanes and vectors within them; sharing them out."""
