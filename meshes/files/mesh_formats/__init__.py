"""Mesh formats other than Abaqus decks. Readers return `Elements`, or a `Raster` for a grid."""
