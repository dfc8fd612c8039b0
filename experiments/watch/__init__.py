"""Watching a running session's signals, and raising its alarms."""
