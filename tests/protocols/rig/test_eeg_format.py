"""What a stream says about its channels is believed."""

import numpy as np
import pytest

from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Eeg
from protocols.rig.streams import StreamInfo, StreamMatch, pick
from tests.support import rig

NOISE = np.random.default_rng(0).normal(0, 10, (500, 12))


def stream(name, *channels, unit="microvolts"):
    described = [dict(zip(("label", "type"), channel.split(":"), strict=False), unit=unit) for channel in channels]
    return StreamInfo(name, "EEG", described, 500)


def signals(info, **eeg):
    layout = EegFormat(info, rig(eeg=eeg).eeg)
    volts = layout.to_volts(NOISE[:, : len(info.channels)])
    return dict(zip(layout.ch_names, layout.kinds, strict=True)), dict(zip(layout.ch_names, volts, strict=True))


@pytest.mark.parametrize(
    "other", ["EX1:EXG", "EXG1", "X:AUX", "AIB1:Analog", "Sync1:Sync", "PIB1:AUX", "DIN:DIN", "Erg1", "Temp", "X:PPG"]
)
def test_only_scalp_electrodes_enter_the_average(other):
    kinds, volts = signals(stream("BioSemi", "A1:EEG", "A2:EEG", "A3:EEG", other))
    assert [name for name, kind in kinds.items() if kind == "eeg"] == ["A1", "A2", "A3"]
    assert np.allclose(volts["A1"], 1e-6 * (NOISE[:, 0] - NOISE[:, :3].mean(axis=1)))


@pytest.mark.parametrize("socket", ["EX{}:EXG", "AUX{}:AUX"])
def test_sockets_that_the_rig_names_are_electrodes_in_volts(socket):
    sockets = [socket.format(number) for number in range(1, 5)]
    one, two, three, four = (each.partition(":")[0] for each in sockets)
    info = stream("BioSemi", "A1:EEG", "A2:EEG", *sockets)
    kinds, volts = signals(info, heo=f"{two}:{one}", reference=[three], rename={four: "FH1"})
    assert np.allclose(volts["HEO"], 1e-6 * (NOISE[:, 3] - NOISE[:, 2]))
    assert np.allclose(volts["A1"], 1e-6 * (NOISE[:, 0] - NOISE[:, 4]))
    assert np.allclose(volts["FH1"], 1e-6 * (NOISE[:, 5] - NOISE[:, 4]))
    assert kinds["FH1"] == "eeg"


def test_an_amplifier_whose_channels_are_all_exg_has_eeg():
    assert set(signals(stream("Explore", "Ch1:ExG", "Ch2:ExG"))[0].values()) == {"eeg"}


@pytest.mark.parametrize(("unit", "volts"), [("0", 1), ("-3", 1e-3), ("-6", 1e-6), ("MicroVolts", 1e-6), (" nV", 1e-9)])
def test_a_stated_unit_is_believed(unit, volts):
    assert np.allclose(signals(stream("amp", "Fz", unit=unit))[1]["Fz"], volts * NOISE[:, 0], atol=0)


def test_a_channel_in_another_quantity_is_no_electrode():
    info = StreamInfo("amp", "EEG", [{"label": "Fz", "unit": "uV"}, {"label": "Skin", "unit": "degC"}], 500)
    assert signals(info)[0] == {"Fz": "eeg", "Skin": "misc"}


def test_the_unit_of_a_location_is_not_its_channels():
    channel = "<channel><label>E1</label><unit>counts</unit><location><unit>mm</unit></location></channel>"
    head = "<channel_count>1</channel_count><channel_format>int32</channel_format>"
    info = StreamInfo.from_xml(f"<info>{head}<desc><channels>{channel}</channels></desc></info>")
    assert info.channels[0]["unit"] == "counts"


def test_a_stream_without_a_type_is_the_eeg_where_no_other_is():
    """mne-lsl leaves the type empty when a recording has channels of several kinds."""
    mixed, typed = StreamInfo("player", "", [{}] * 3, 500), StreamInfo("amp", "EEG", [{}] * 3, 500)
    assert pick("eeg", StreamMatch(), [mixed]) is mixed
    assert pick("eeg", StreamMatch(), [mixed, typed]) is typed


@pytest.mark.parametrize(
    ("settings", "shares_memory"),
    [({}, True), ({"ignore": ["Fz"], "heo": "F7:F8"}, True), ({"heo": "F7:F8"}, False)],
)
def test_converting_in_place_gives_the_same_signals(settings, shares_memory):
    info = StreamInfo("amp", "EEG", [{"label": label} for label in ("F7", "Fz", "F8", "Cz")], 100)
    layout = EegFormat(info, Eeg(**settings))
    samples = np.asfortranarray(np.random.default_rng(0).normal(0, 10, (700, 4)))
    expected = layout.as_recorded(samples)
    data = layout.as_recorded(samples, overwrite=True)
    assert np.array_equal(data, expected)
    assert np.shares_memory(data, samples) == shares_memory
