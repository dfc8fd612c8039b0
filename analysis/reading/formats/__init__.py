"""One reader for each file format.

A reader returns a `Description`, and checks only what is particular to its format.
"""
