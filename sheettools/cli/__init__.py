"""A file a command: its --help, which is its docstring, and the function behind it."""
