import numpy as np
import pandas as pd
import pytest

import oculab
from oculab import OculabError
from tests import files
from tests.files import SFREQ, Take, codes, forehead


def test_a_muse_file_in_milliseconds_and_capitals_is_the_same_and_a_line_without_a_stamp_is_named(tmp_path):
    table = pd.read_csv(path := files.muse(tmp_path, Take(forehead(4), events={50: 3})))
    table = table.assign(timestamps=1000 * table["timestamps"]).rename(columns=str.upper)
    table.to_csv(path, index=False)
    assert (raw := oculab.read_raw(path)).info["sfreq"] == SFREQ
    assert codes(raw) == {50: 3}
    table.loc[0, "TIMESTAMPS"] = np.nan
    table.to_csv(path, index=False)
    with pytest.raises(OculabError, match="no time stamp"):
        oculab.read_raw(path)
