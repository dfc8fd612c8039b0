"""Horizontal and vertical EOG (HEO and VEO) from four forehead electrodes, after Cai et al. (2011), "the paper".

Start at `result.py`. It reads the electrodes (`band`), extracts HEO and VEO (`methods`), scores them against any
reference electrodes (`scoring`), and finds blinks and saccades (`events`). `report.py` writes what it found, and
`live.py` applies a saved model to a stream.
"""
