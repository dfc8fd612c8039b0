"""XDF, written by the recorder and read back by both the session and the analysis.

pyxdf can read these files too. We have our own reader because it must say exactly what a damaged file has lost,
and must return the time stamps without any smoothing.
"""

MAGIC = b"XDF:"
# The tags of the kinds of chunk.
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_SIGNATURE = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
