from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from experiments.monitor.source import Signals
from experiments.monitor.tally import Tally
from tests.support import markers, read_whole, score


def test_the_running_counts_and_average_agree_with_the_report(balls_session, intent_result):
    recording, tally = load_recording(balls_session, ReadSettings()), Tally()
    eeg = read_whole(balls_session / "recording-01.xdf")["Simulated EEG"]
    signals, waiting = Signals(eeg.info, recording.rig.eeg), markers(balls_session)
    for start in range(0, eeg.n_samples, 500):
        signals.take(eeg.stamps[start : start + 500], eeg.values[start : start + 500])
        while waiting and waiting[0].time < signals.times[-1]:
            tally.see(waiting.pop(0))
        tally.update(signals)
    counts = tally.counts()
    assert 1 <= counts["SMB"].usable / score(intent_result, "epochs", "n_epochs", "SMB") < 1.6
    last = {
        name: (count.total / count.waves)[(tally.seconds > -0.1) & (tally.seconds < 0)]
        for name, count in counts.items()
    }
    assert last["SMB"].mean() < last["CT"].mean() - 10e-6
