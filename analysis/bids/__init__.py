"""Exporting a data folder as EEG-BIDS, through mne-bids."""
