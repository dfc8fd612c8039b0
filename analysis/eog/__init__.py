"""Horizontal and vertical EOG from four forehead electrodes (Cai et al. 2011)."""
