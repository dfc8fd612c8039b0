"""Importing the tests confines LSL to this machine, in this process and in every child."""

import os
from pathlib import Path

os.environ["LSLAPICFG"] = str(Path(__file__).with_name("loopback.cfg"))
