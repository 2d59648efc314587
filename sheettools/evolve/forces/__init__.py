"""A module for each choice of --force. Solvers are imported late, so that --help is instant."""
