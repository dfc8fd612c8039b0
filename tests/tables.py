"""A recording as a plain table."""

import numpy as np
import pandas as pd

from tests.files import NAMES, SFREQ, forehead

VOLTS = forehead(8)
SECONDS = np.arange(VOLTS.shape[1]) / SFREQ
SIGNALS = pd.DataFrame(1e6 * VOLTS.T, columns=NAMES).round(3)
WITH_TIME = SIGNALS.assign(time=SECONDS)


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def saved(tmp_path, content):
    (tmp_path / "eeg.csv").write_text(content, encoding="utf-8")
    return tmp_path / "eeg.csv"
