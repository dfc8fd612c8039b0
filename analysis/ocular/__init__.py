"""Removing blinks and eye movements from the EEG."""
