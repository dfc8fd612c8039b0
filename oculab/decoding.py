"""The public functions for live decoding. When run as a module, this is the process that decodes a session's gaze."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from analysis.models import load_card
from experiments.child import Parent, serve
from experiments.lsl.devices import connect
from experiments.lsl.feed import Feed, serve_decoder
from experiments.lsl.scope import configure
from oculab.rigs import RigSource, as_rig
from protocols.errors import OculabError
from protocols.rig.settings import Rig
from protocols.signals.decoders import LiveDecoder


def load_decoder(model: str | Path) -> LiveDecoder:
    """Load a saved model as a causal decoder, which you can feed from your own code.

    Args:
        model: The `model` folder of an analysis.

    Returns:
        A decoder. `process(volts, times)` takes (`ch_names`, samples) at `sfreq`, with times in seconds, and gives
        stamps and values for each of `outputs`. An intent decoder also has `trigger(time)`, and answers with rows of
        that trigger's number, the probability, and 1 to accept. A continuous gaze decoder also has `anchor`.
    """
    path = Path(model)
    kind = load_card(path).kind
    if kind == "eog":
        from analysis.eog.live import EogDecoder

        return EogDecoder.load(path)
    if kind == "gaze":
        from analysis.gaze.live import gaze_decoder

        return gaze_decoder(path)
    from analysis.intent.live import IntentDecoder

    return IntentDecoder(path)


def live(model: str | Path, *, rig: RigSource = None, duration_s: float | None = None) -> None:
    """Apply a saved model to the rig's EEG stream, and publish the result on LSL.

    Args:
        model: The `model` folder of an analysis.
        rig: A rig, or its file. Without one, the default rig is used.
        duration_s: Stop after this many seconds. By default it runs until Ctrl-C.
    """
    end = time.monotonic() + (duration_s or math.inf)

    def announce(feed: Feed) -> None:
        if load_card(Path(model)).simulated:
            print("This model was trained on SIMULATED data.")
        for info in feed.outputs:
            notes = "; ".join(f"{key} {value}" for key, value in info.notes.items())
            print(f"Publishing {info.name}: {notes}", flush=True)

    _serve(Path(model), as_rig(rig), "", announce, lambda: time.monotonic() > end)


def _serve(model: Path, rig: Rig, source_prefix: str, ready: Callable[[Feed], None], stop: Callable[[], bool]) -> None:
    """Connect to the EEG, call `ready`, and publish the model's output until `stop` returns True."""
    # Waking TensorFlow's threads takes longer than decoding one window, and they would take cores from the task.
    for pool in ("INTRAOP", "INTEROP"):
        os.environ.setdefault(f"TF_NUM_{pool}_THREADS", "1")
    decoder = load_decoder(model)
    configure(rig.lsl)
    eeg_only = rig.replace(eeg={"source": "lsl"}, gaze={"source": "none"})
    inlets, failures = connect(eeg_only, source_prefix)
    if failures:
        raise OculabError(failures[0].fix)
    feed = Feed(decoder, inlets["eeg"].info, rig, load_card(model).simulated)
    with threadpool_limits(1):
        serve_decoder(feed, inlets["eeg"], None, lambda uids: ready(feed), stop)


def _decode_gaze(parent: Parent) -> None:
    """Decode gaze for a running session until the parent process is gone."""
    rig = Rig.model_validate(parent.settings["rig"])
    _serve(
        Path(rig.gaze.model or ""),
        rig,
        parent.settings["prefix"],
        lambda _: parent.send(ready=True),
        parent.gone.is_set,
    )


if __name__ == "__main__":
    serve(_decode_gaze)
