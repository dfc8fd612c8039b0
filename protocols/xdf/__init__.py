"""XDF, written by the recorder and read back by both the session and the analysis.

pyxdf reads these files. The reader here exists because it has to say exactly what a damaged file lost,
and has to hand over stamps that nothing has smoothed.
"""

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_SIGNATURE = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
