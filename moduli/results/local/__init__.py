"""The local fields of a solved cell: their samples, their peaks and their plots."""
