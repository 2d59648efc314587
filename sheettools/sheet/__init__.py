"""The state of a run: tracers, elements and the distortion tensor."""

MOST_LEVELS = 5  # of division. Here, since `--help` must not wait for numpy.
