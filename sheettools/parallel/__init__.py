"""Ranks, threads and the distributed FFT."""
