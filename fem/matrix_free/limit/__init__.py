"""Both bounds on the limit load of a grid. docs/bounds.md derives them."""
