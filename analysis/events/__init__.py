"""Averages by event, for a lab's own task."""
