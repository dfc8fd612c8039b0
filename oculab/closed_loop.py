"""Connects the balls task to the intent classifier. When run as a module, this is the decoder's own process."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from experiments.child import Parent, serve
from experiments.closed_loop.judges import InProcessJudge, ProcessJudge
from experiments.lsl.feed import Feed, serve_decoder
from experiments.lsl.inlet import Directory
from experiments.lsl.scope import configure
from experiments.wirings.headless import Headless
from experiments.wirings.interfaces import Judge, Site
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Rig
from protocols.rig.streams import StreamInfo, StreamMatch, pick
from protocols.session.folder import SessionFolder, SessionHeader
from protocols.signals.decoders import LiveDecoder, Training

MODEL = "closed-loop-model"
_EEG_WAIT_S = 60  # The decoder's process waits this long for the amplifier's stream.


def make_judge(site: Site, header: SessionHeader, folder: SessionFolder, resources: ExitStack) -> Judge:
    """Make what judges each trigger by the EEG. It runs in this process if headless, and otherwise in its own."""
    if isinstance(site, Headless):
        return InProcessJudge(site, header.rig, lambda: _train(folder.path))
    from experiments.wirings.lab import Lab

    assert isinstance(site, Lab)
    settings = {
        "session": str(folder.path),
        "rig": header.rig.model_dump(mode="json"),
        "markers": site.task_uids[0],
        "eeg": site.devices["eeg"].to_xml(),
    }
    judge = ProcessJudge("oculab.closed_loop", settings)
    resources.callback(judge.close)
    return judge


def _train(session: Path) -> tuple[LiveDecoder, Training]:
    """Train the classifier on the session so far. A resumed session keeps the classifier that it already had."""
    from analysis.intent.closed_loop.training import earlier_training, train_for_closed_loop
    from analysis.intent.live import IntentDecoder
    from analysis.models import CARD

    model = session / MODEL
    training = earlier_training(model) if (model / CARD).is_file() else train_for_closed_loop(session, model)
    return IntentDecoder(model), training


def _decode(parent: Parent) -> None:
    """Train the classifier, and then answer the task's triggers until the parent process is gone."""
    settings = parent.settings
    rig = Rig.model_validate(settings["rig"])
    configure(rig.lsl)
    decoder, training = _train(Path(settings["session"]))
    # The amplifier is not found by its stream's uid, since that changes if its program was restarted in the break.
    directory = Directory()
    device = StreamInfo.from_xml(settings["eeg"])

    def from_device(streams: list[StreamInfo]) -> list[StreamInfo]:
        named = [info for info in streams if (info.name, info.type) == (device.name, device.type)]
        return [info for info in named if not device.difference(info, described=False)]

    streams = directory.wait(lambda streams: bool(from_device(streams)), _EEG_WAIT_S, 0)
    info = pick("eeg", StreamMatch(channel_count=len(device.channels)), from_device(streams))
    eeg = directory.open(info.uid)
    eeg.own_clock = EegFormat(eeg.info, rig.eeg).own_clock
    feed = Feed(decoder, eeg.info, rig, simulated=False)
    serve_decoder(
        feed,
        eeg,
        directory.open(settings["markers"]),
        lambda uids: parent.send(training=asdict(training), uid=uids[0]),
        parent.gone.is_set,
    )


if __name__ == "__main__":
    serve(_decode)
