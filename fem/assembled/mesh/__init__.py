"""The cell as a distributed DOLFINx mesh: its elements, faces and load-bearing `domain`."""
