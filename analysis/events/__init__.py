"""Averages by event, for a lab's own task. `epochs` cuts the recording, `result` averages, and `report` writes."""
