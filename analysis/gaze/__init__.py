"""Decode the position of gaze on the screen from the EEG (after Fuhl et al. 2023)."""
