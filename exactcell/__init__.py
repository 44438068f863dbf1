"""The application: case files, the command line and the paper's study."""

__version__ = "0.1.0"
__all__ = ["__version__"]
