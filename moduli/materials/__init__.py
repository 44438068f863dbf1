"""Phases: their constants, how those change with temperature and time, and their labels."""
