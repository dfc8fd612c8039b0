"""Letting the EEG accept or refuse a selection."""
