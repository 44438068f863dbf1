"""The commands for thin structures."""
