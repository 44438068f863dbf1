"""Pictures, volumes, arrays and tables. Readers return a `Raster`, or shapes for a list of them."""
