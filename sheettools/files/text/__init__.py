"""Tables of numbers and files of settings."""
