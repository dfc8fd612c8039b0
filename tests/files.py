"""One small forehead recording, written in each format as its own software would."""

import gzip
import re
import struct
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise

import mne
import numpy as np
import pandas as pd
from scipy.io import savemat

import oculab
from protocols.rig.streams import StreamInfo
from protocols.xdf.write import XdfWriter

NAMES = ["AF7", "Fp1", "Fp2", "AF8"]
FOREHEAD = {"eog": {"forehead": NAMES}}
SFREQ, PAUSE_S, DATE = 250, 60, datetime(2024, 3, 5, 10, 0, tzinfo=UTC)
VOLTS = {"V": 1, "mV": 1e-3, "uV": 1e-6, "uv": 1e-6, "µV": 1e-6, "nV": 1e-9}


def forehead(seconds=30, seed=0):
    """A blink every three seconds, and a glance between each two."""
    time, rng = np.arange(seconds * SFREQ) / SFREQ, np.random.default_rng(seed)
    lids = np.exp(-0.5 * ((time % 3 - 1) / 0.06) ** 2)
    glances = np.tanh(40 * np.sin(np.pi * (time - 2.5) / 3))
    eyes = np.outer([100, 250, 250, 100], lids) + np.outer([-60, -20, 20, 60], glances)
    return 1e-6 * (eyes + rng.normal(0, 2, eyes.shape))


@dataclass
class Take:
    data: np.ndarray = field(default_factory=forehead)
    names: list = field(default_factory=NAMES.copy)
    units: list = field(default_factory=lambda: ["uV"] * 4)
    breaks: list = field(default_factory=list)
    """The first sample after each, on whole seconds."""
    events: dict = field(default_factory=dict)
    """A code by sample."""

    @property
    def values(self):
        return self.data / np.array([VOLTS[unit] for unit in self.units])[:, None]

    @property
    def times(self):
        samples = np.arange(self.data.shape[1])
        return samples / SFREQ + PAUSE_S * np.searchsorted(self.breaks, samples, "right")

    @property
    def codes(self):
        line = np.zeros(self.data.shape[1], int)
        line[list(self.events)] = list(self.events.values())
        return line

    def raw(self):
        raw = mne.io.RawArray(self.data, mne.create_info(self.names, SFREQ, "eeg"), verbose="error")
        raw.set_meas_date(DATE)
        for sample, code in [*self.events.items(), *((sample, "BAD boundary") for sample in self.breaks)]:
            raw.annotations.append(sample / SFREQ, 0, str(code))
        return raw


def fif(folder, take):
    take.raw().save(folder / "take_raw.fif", verbose="error")
    return folder / "take_raw.fif"


def brainvision(folder, take, order="MULTIPLEXED"):
    values = take.values.astype("<f4")
    (folder / "take.eeg").write_bytes((values.T if order == "MULTIPLEXED" else values).tobytes())
    rows = [f"Ch{n + 1}={name},,1,{unit}" for n, (name, unit) in enumerate(zip(take.names, take.units, strict=True))]
    head = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", "DataFile=take.eeg"]
    head += ["MarkerFile=take.vmrk", "DataFormat=BINARY", f"DataOrientation={order}", f"NumberOfChannels={len(rows)}"]
    head += [f"DataPoints={values.shape[1]}", "SamplingInterval=4000", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"]
    (folder / "take.vhdr").write_text("\r\n".join([*head, "[Channel Infos]", *rows]), "latin-1", newline="")
    marks = [f"New Segment,,{sample + 1},1,0,{DATE:%Y%m%d%H%M%S%f}" for sample in (0, *take.breaks)]
    marks += [f"Stimulus,S{code:3},{sample + 1},1,0" for sample, code in take.events.items()]
    head = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Common Infos]", "DataFile=take.eeg"]
    (folder / "take.vmrk").write_text(
        "\n".join([*head, "[Marker Infos]", *(f"Mk{n + 1}={m}" for n, m in enumerate(marks))])
    )
    return folder / "take.vhdr"


def vectorized(folder, take):
    return brainvision(folder, take, "VECTORIZED")


def _european(path, signals, width, kind):
    """Each signal is its label, unit, physical limit, and the bytes of each record."""
    top = 2 ** (8 * width - 1) - 1
    start = f"{'':160}{DATE:%d.%m.%y%H.%M.%S}{256 * (len(signals) + 1):<8}{kind:44}{len(signals[0][3]):<8}{1:<8}"
    rows = [
        (label, "", unit, -limit, limit, -top, top, "", len(records[0]) // width, "")
        for label, unit, limit, records in signals
    ]
    fields = [f"{row[i]!s:{size}}" for i, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)) for row in rows]
    head = ("\xffBIOSEMI" if width == 3 else "0       ") + f"{start}{len(signals):<4}" + "".join(fields)
    body = b"".join(b"".join(record) for record in zip(*(signal[3] for signal in signals), strict=True))
    path.write_bytes(head.encode("latin-1") + body)
    return path


def _records(counts, width):
    return [row.tobytes() for row in counts.round().astype("<i4").view("u1").reshape(-1, SFREQ, 4)[:, :, :width]]


def _signals(take, width):
    limits = [round(1e-3 / VOLTS[unit], 3) if unit == "V" else round(1e-3 / VOLTS[unit]) for unit in take.units]
    counts = take.data / 1e-3 * (2 ** (8 * width - 1) - 1)
    return [
        (name, unit, limit, _records(row, width))
        for name, unit, limit, row in zip(take.names, take.units, limits, counts, strict=True)
    ]


def edf(folder, take, signals=True):
    lists = [f"+{start:g}\x14\x14\0" for start in take.times[::SFREQ]]
    for sample, code in take.events.items():
        lists[sample // SFREQ] += f"+{take.times[sample]:.3f}\x14{code}\x14\0"
    notes = ("EDF Annotations", "", 1, [text.encode("latin-1").ljust(200, b"\0") for text in lists])
    return _european(folder / "take.edf", [*_signals(take, 2) * signals, notes], 2, "EDF+D")


def bdf(folder, take):
    status = take.codes
    status[[0, *take.breaks]] |= 1 << 16
    return _european(
        folder / "take.bdf", [*_signals(take, 3), ("Status", "Boolean", 2**23 - 1, _records(status, 3))], 3, "24BIT"
    )


def gdf(folder, take):
    """Version 1.25, whose header is EDF's with binary numbers."""
    count, seconds = len(take.names), take.data.shape[1] // SFREQ
    head = f"GDF 1.25{'X X':160}{DATE:%Y%m%d%H%M%S}00".encode()
    head += struct.pack("<q44xqIII", 256 * (count + 1), seconds, 1, 1, count)
    head += "".join([*(f"{name:16}" for name in take.names), " " * 80 * count, f"{'uV':8}" * count]).encode()
    for code, value in (("d", -1000), ("d", 1000), ("q", -32767), ("q", 32767), ("80s", b""), ("I", SFREQ), ("I", 3)):
        head += struct.pack(f"<{code}", value) * count
    counts = (take.data / 1e-3 * 32767).round().astype("<i2").reshape(count, seconds, SFREQ).transpose(1, 0, 2)
    marks = sorted([*take.events.items(), *((sample, 32766) for sample in take.breaks)])
    table = b"\1" + SFREQ.to_bytes(3, "little") + struct.pack("<I", len(marks))
    table += np.array([m[0] + 1 for m in marks], "<u4").tobytes() + np.array([m[1] for m in marks], "<u2").tobytes()
    (folder / "take.gdf").write_bytes(head + bytes(32 * count) + counts.tobytes() + table)
    return folder / "take.gdf"


def eeglab(folder, take):
    marks = [(str(code), sample + 1.0, 0.0) for sample, code in take.events.items()]
    marks += [("boundary", sample + 0.5, np.nan) for sample in take.breaks]
    events = np.array(marks, [("type", "O"), ("latency", "O"), ("duration", "O")])
    (folder / "take.fdt").write_bytes((1e6 * take.data.T).astype("<f4").tobytes())
    sizes = {"nbchan": float(len(take.names)), "pnts": float(take.data.shape[1]), "trials": 1.0, "srate": float(SFREQ)}
    labels = np.array([(name,) for name in take.names], [("labels", "O")])
    savemat(
        folder / "take.set", {"EEG": sizes | {"data": "take.fdt", "xmin": 0.0, "chanlocs": labels, "event": events}}
    )
    return folder / "take.set"


def xdf(folder, take, reconnects=False, tag="label"):
    channels = [{tag: name, "unit": unit} for name, unit in zip(take.names, take.units, strict=True)]
    writer = XdfWriter(folder / "take.xdf")
    for start, stop in pairwise([0, *take.breaks * reconnects, None]):
        info = StreamInfo("Amplifier", "EEG", channels, SFREQ, source_id="serial-1")
        header = info.to_xml()
        assert f"<{tag}>{take.names[0]}" in header
        writer.samples(writer.add_stream(info, header), 1000 + take.times[start:stop], take.values.T[start:stop])
    markers = writer.add_stream(StreamInfo("Stimuli", "Markers", [{}], format="string"))
    events = sorted(take.events.items())
    writer.samples(markers, 1000 + take.times[[e[0] for e in events]], [[str(e[1])] for e in events])
    writer.close()
    return folder / "take.xdf"


def reconnected(folder, take):
    return xdf(folder, take, reconnects=True, tag="name")


def xdfz(folder, take):
    (folder / "take.xdfz").write_bytes(gzip.compress(xdf(folder, take).read_bytes(), 1))
    return folder / "take.xdfz"


def openbci(folder, take):
    titles = ["Sample Index", *(f"EXG Channel {n}" for n in range(4)), "Timestamp", "Marker Channel"]
    head = ["%OpenBCI Raw EXG Data", "%Number of channels = 4", "%Sample Rate = 250 Hz", ", ".join(titles)]
    rows = np.c_[np.arange(len(take.times)) % 256, 1e6 * take.data.T, DATE.timestamp() + take.times, take.codes]
    np.savetxt(folder / "OpenBCI-RAW-take.txt", rows, "%.4f", ", ", header="\n".join(head), comments="")
    return folder / "OpenBCI-RAW-take.txt"


def muse(folder, take):
    rows = np.c_[DATE.timestamp() + take.times, 1e6 * take.data.T, take.codes]
    titles = "timestamps,TP9,AF7,AF8,TP10,Marker0"
    np.savetxt(folder / "take.csv", rows, "%.3f", ",", header=titles, comments="")
    return folder / "take.csv"


def egi(folder, take):
    """Net Station's simple binary, in floats. It has a line for each code, and `epoc` for a new epoch."""
    lines = {f"D{code:3}": take.codes == code for code in set(take.events.values())}
    lines["epoc"] = np.isin(np.arange(len(take.times)), [0, *take.breaks])
    head = struct.pack(">i6hi5hih", 4, *DATE.timetuple()[:6], 0, SFREQ, 4, 1, 0, 0, len(take.times), len(lines))
    rows = np.vstack([1e6 * take.data, *lines.values()]).T.astype(">f4")
    (folder / "take.raw").write_bytes(head + "".join(lines).encode() + rows.tobytes())
    return folder / "take.raw"


def ant(folder, take):
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in take.names:
        pyeep.add_channel(channels, name, "CPz", "uV")
    handle = pyeep.write_cnt(str(folder / "take.cnt"), SFREQ, channels, 0)
    pyeep.add_samples(handle, (1e6 * take.data.T).ravel().tolist(), len(take.names))
    pyeep.close(handle)
    return folder / "take.cnt"


def mff(folder, take):
    """A net of 32 electrodes and its reference, of which the first four carry the take. Each part is an epoch."""
    import mffpy
    from mffpy.bin_writer import BinWriter

    values, samples = (
        np.tile(1e6 * take.data, (9, 1))[:33].astype("f4"),
        BinWriter(sampling_rate=SFREQ, data_type="EEG"),
    )
    values[32] = 0
    for start, stop in pairwise([0, *take.breaks, None]):
        samples.add_block(np.ascontiguousarray(values[:, start:stop]), offset_us=1_000_000 if start else None)
    writer = mffpy.Writer(str(folder / "take.mff"))
    writer.addxml("fileInfo", recordTime=DATE)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()
    return folder / "take.mff"


WRITERS = [fif, brainvision, vectorized, edf, bdf, gdf, eeglab, xdf, reconnected, xdfz, openbci, muse, egi]


def gaps(raw):
    marks = raw.annotations
    return [round(onset * raw.info["sfreq"]) + 1 for onset in marks.onset[marks.description == "BAD_gap"]]


def codes(raw):
    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    found = {round(onset * SFREQ): re.search(r"\b[SD]? *(\d{1,2})$", text) for onset, text in marks}
    return {sample: int(code[1]) for sample, code in found.items() if code}


def blinks(path, out, **tables):
    result = oculab.analyze_eog(path, out=out, settings=FOREHEAD | tables)
    return result, pd.read_csv(result.folder / "blinks.tsv", sep="\t")
