"""The closed loop, in which a classifier accepts or refuses each gaze trigger during the session.

`training` fits that classifier in a break, `outcome` counts what it did, and `section` reports that.
"""
