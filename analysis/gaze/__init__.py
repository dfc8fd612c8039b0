"""Gaze position from EEG (Fuhl et al. 2023)."""
