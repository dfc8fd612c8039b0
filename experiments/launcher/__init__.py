"""The window that starts everything. Each action is one command, shown as it would be typed."""
