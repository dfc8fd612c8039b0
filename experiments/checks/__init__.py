"""Checking that the lab is ready. Each check measures what the task will get."""
