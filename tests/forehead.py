"""Running the forehead analysis on a Raw."""

import mne

import oculab


def analyse(raw, folder, **eog):
    folder.mkdir(exist_ok=True)
    raw.save(folder / "band_raw.fif", overwrite=True, verbose="error")
    return oculab.analyze_eog(folder / "band_raw.fif", out=folder / "out", settings={"eog": eog})


def output(result):
    return mne.io.read_raw(result.folder / "eog_raw.fif", verbose="error").get_data(["HEO", "VEO"])
