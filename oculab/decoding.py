"""The public functions for live decoding."""

import math
import os
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from analysis.models import load_card
from experiments.lsl.devices import connect
from experiments.lsl.feed import Feed, serve_decoder
from experiments.lsl.scope import configure
from oculab.sessions import RigSource, as_rig
from protocols.decoders import LiveDecoder
from protocols.errors import OculabError


def load_decoder(model: str | Path) -> LiveDecoder:
    """A saved model as a causal decoder, to feed from your own code with `process(volts, times)`."""
    kind = load_card(path := Path(model)).kind
    if kind == "eog":
        from analysis.eog.live import EogDecoder

        return EogDecoder.load(path)
    if kind == "gaze":
        from analysis.gaze.live import gaze_decoder

        return gaze_decoder(path)
    from analysis.intent.live import IntentDecoder

    return IntentDecoder(path)


def live(model: str | Path, *, rig: RigSource = None, duration_s: float | None = None) -> None:
    """Apply a saved model to the rig's EEG stream and publish the result on LSL, until Ctrl-C or for `duration_s`."""
    for pool in ("INTRAOP", "INTEROP"):  # waking threads takes longer than one window's work, and cores from the task
        os.environ.setdefault(f"TF_NUM_{pool}_THREADS", "1")
    setup, decoder, simulated = as_rig(rig), load_decoder(model), load_card(Path(model)).simulated
    configure(setup.lsl)
    inlets, failures = connect(setup.replace(eeg={"source": "lsl"}, gaze={"source": "none"}))
    if failures:
        raise OculabError(failures[0].fix)
    feed, end = Feed(decoder, inlets["eeg"].info, setup, simulated), time.monotonic() + (duration_s or math.inf)

    def announce(uids: list[str]) -> None:
        if simulated:
            print("This model was trained on SIMULATED data.")
        for info in feed.outputs:
            print(
                f"Publishing {info.name}: " + "; ".join(f"{key} {value}" for key, value in info.notes.items()),
                flush=True,
            )

    with threadpool_limits(1):
        serve_decoder(feed, inlets["eeg"], None, announce, lambda: time.monotonic() > end)
