"""Lamination theory, and the plates and laminates that a case asks for."""
