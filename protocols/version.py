"""The release number, recorded in every session, model and report."""

__version__ = "0.3.0"
