"""Joins the balls task to the intent classifier. Run as a module, it is the decoder's own process."""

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


def make_judge(site: Site, header: SessionHeader, folder: SessionFolder, resources: ExitStack) -> Judge:
    if isinstance(site, Headless):
        return InProcessJudge(site, header.rig, lambda: _train(folder.path))
    from experiments.wirings.lab import Lab

    assert isinstance(site, Lab)
    settings = {"session": str(folder.path), "rig": header.rig.model_dump(mode="json"), "markers": site.task_uids[0]}
    judge = ProcessJudge("oculab.closed_loop", settings | {"eeg": site.devices["eeg"].to_xml()})
    resources.callback(judge.close)
    return judge


def _train(session: Path) -> tuple[LiveDecoder, Training]:
    """A resumed session goes on with the classifier that it had."""
    from analysis.intent.closed_loop.training import earlier_training, train_for_closed_loop
    from analysis.intent.live import IntentDecoder
    from analysis.models import CARD

    model = session / MODEL
    training = earlier_training(model) if (model / CARD).is_file() else train_for_closed_loop(session, model)
    return IntentDecoder(model), training


def _decode(parent: Parent) -> None:
    settings = parent.settings
    rig = Rig.model_validate(settings["rig"])
    configure(rig.lsl)
    decoder, training = _train(Path(settings["session"]))
    # By identity and not by uid, which changes if the amplifier's program was restarted in the break.
    directory, device = Directory(), StreamInfo.from_xml(settings["eeg"])

    def same(streams: list[StreamInfo]) -> list[StreamInfo]:
        named = [info for info in streams if (info.name, info.type) == (device.name, device.type)]
        return [info for info in named if not device.difference(info, described=False)]

    found = same(directory.wait(lambda streams: bool(same(streams)), 60, 0))
    eeg = directory.open(pick("eeg", StreamMatch(channel_count=len(device.channels)), found).uid)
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
