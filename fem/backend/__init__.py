"""What both back ends share: their `protocol`, their `cost`, prepared grids, and field samples."""
