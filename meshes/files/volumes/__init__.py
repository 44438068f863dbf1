"""The formats of scanners and of microstructure programs. Readers return a `Raster`."""
