"""A whole data folder: every session analysed, and the group results."""
