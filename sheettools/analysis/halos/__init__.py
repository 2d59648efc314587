"""Groups, their bound parts and their properties."""
