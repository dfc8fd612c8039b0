"""Judging signals, by the same rules in the checks, the alarms, the monitor and the reports."""
