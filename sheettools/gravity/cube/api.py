from sheettools.gravity.cubes.api import cube_field

__all__ = ["cube_field"]
