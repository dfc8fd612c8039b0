"""A session survives its experimenter: random keys, stops, cut files and resumes."""

import shutil
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import oculab
from oculab import OculabError
from protocols.rig.streams import MARKERS
from protocols.session.folder import SessionFolder
from protocols.session.markers import decode_stream
from tests.experimenter import ctrl_c, doing
from tests.support import analysed_runs, brief_grid, read_whole, record, small

RUNS = 3
PROTOCOL = brief_grid(n_runs=RUNS, rest_s=1.0)
DEEDS = st.sampled_from(["r", "r", "r", "f5", "p", "v", "c", "space", "x", "return", "escape", "window-closed", ctrl_c])
STEPS = st.lists(st.tuples(st.floats(0, 30), DEEDS), max_size=6).map(lambda steps: sorted(steps, key=lambda s: s[0]))


class Visit(RuleBasedStateMachine):
    """The model is kept apart from the product's: it is a plain reading of the markers in the recordings."""

    def __init__(self):
        super().__init__()
        self.data = Path(tempfile.mkdtemp())
        self.folder = SessionFolder.locate(self.data, "01", "01", "grid", simulated=True)
        self.perhaps_discarded = set()

    def teardown(self):
        try:
            with doing():
                record(self.data, PROTOCOL, small(), resume=self.folder.exists)
            assert sorted(run for run, _ in analysed_runs(self.folder.path)) == list(range(1, RUNS + 1))
            epochs = oculab.read_epochs(self.folder.path, settings={"gaze": {"labels": "dot"}})
            assert max(Counter(epochs.metadata["run"]).values()) <= len(PROTOCOL.dots)
        finally:
            shutil.rmtree(self.data)

    @rule(steps=STEPS, attended=st.booleans(), redo=st.lists(st.integers(1, RUNS), max_size=1))
    def record_or_resume(self, steps, attended, redo):
        resume = self.folder.exists
        redo = redo if resume else []
        finished = self.finished() - self.perhaps_discarded - set(redo)
        recording = self.folder.next_recording()
        with doing(*steps, attended=attended), suppress(OculabError):
            record(self.data, PROTOCOL, small(), resume=resume, redo=redo)
        for marker in self.markers_in(recording) if recording.exists() else []:
            if marker.event == "run_discarded":
                self.perhaps_discarded.add(marker["run"])  # The log may tell of it after the recording was cut.
                finished.discard(marker["run"])
            elif marker.event == "run_start":
                assert marker["run"] not in finished

    @precondition(lambda self: self.folder.recordings())
    @rule(share=st.floats(0, 1), suffix=st.sampled_from([".xdf", ".log"]), data=st.data())
    def cut_a_file(self, share, suffix, data):
        path = data.draw(st.sampled_from(self.folder.recordings())).with_suffix(suffix)
        if path.exists():
            path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])

    @invariant()
    def each_finished_run_is_analysed_once(self):
        try:
            analysed = Counter(run for run, _ in analysed_runs(self.folder.path))
        except OculabError:
            analysed = Counter()
        assert max(analysed.values(), default=0) <= 1
        assert self.finished() - self.perhaps_discarded <= set(analysed)

    def finished(self):
        runs = set()
        for recording in self.folder.recordings():
            for marker in self.markers_in(recording):
                if marker.event == "run_end" and marker["status"] == "complete":
                    runs.add(marker["run"])
                elif marker.event == "run_discarded":
                    runs.discard(marker["run"])
        return runs

    def markers_in(self, recording):
        stream = read_whole(recording).get(MARKERS)
        return decode_stream(stream.values, stream.stamps) if stream else []


TestVisit = Visit.TestCase
TestVisit.settings = settings(max_examples=25, stateful_step_count=6)
