"""The events in a plain table."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import oculab
from tests.files import SFREQ
from tests.tables import SECONDS, VOLTS, WITH_TIME, saved, text

ROWS = [200, 500, 800, 1100]


def at(rows, values, idle=""):
    cells = np.full(len(SECONDS), idle, object)
    cells[rows] = values
    return cells


def annotations(tmp_path, **columns):
    return oculab.read_raw(saved(tmp_path, text(WITH_TIME.assign(**columns)))).annotations


def test_numbers_beside_a_marker_describe_its_event_and_are_no_codes(tmp_path):
    beside = {"rt": at(ROWS[:3], [0.4, 0.5, 0.6]), "correct": at(ROWS, [1, 0, 1, 1]), "duration": at(ROWS, 2)}
    found = annotations(tmp_path, marker=at(ROWS, [1, 2, 1, 2], idle=0), **beside)
    assert list(found.description) == ["1", "2", "1", "2"]
    assert [each.get("rt") for each in found.extras] == [0.4, 0.5, 0.6, None]
    assert [each["correct"] for each in found.extras] == [1, 0, 1, 1]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Trigger1": at(ROWS[:3], 1), "Trigger2": at(ROWS[3:], 1)}, {"Trigger1 1": 3, "Trigger2 1": 1}),
        ({"Trigger1": at(ROWS[:3], 1, 0), "Trigger2": at(ROWS[3:], 1, 0)}, {"Trigger1": 3, "Trigger2": 1}),
        ({"MarkerType": at(ROWS, 1), "MarkerValue": at(ROWS, 7)}, {"MarkerType 1": 4, "MarkerValue 7": 4}),
        ({"marker": at(ROWS, 1), "button": at([260, 560], 1)}, {"1": 4, "button 1": 2}),
        ({"cue": at(ROWS, "left"), "hand": at([260], "left")}, {"cue left": 4, "hand left": 1}),
        ({"marker": at(ROWS, 1), "condition": at(ROWS, "go")}, {"1": 4, "go": 4}),
        ({"sent": at(ROWS, 5)}, {"5": 4}),
    ],
)
def test_labels_of_two_columns_never_fall_together(tmp_path, columns, expected):
    assert Counter(annotations(tmp_path, **columns).description) == expected


@pytest.mark.parametrize("title", ["marker", "condition"])
@pytest.mark.parametrize("label", ["None", "NA", "null", "0", "-1", "01", "001"])
def test_between_empty_cells_every_label_is_an_event(tmp_path, title, label):
    found = annotations(tmp_path, **{title: at(ROWS, [label, "1", label, "1" if title == "marker" else "go"])})
    assert list(found.description[:3]) == [label, "1", label]


@pytest.mark.parametrize("idle", [0, 0.0, -1, 255, False, "None", "NA", "n/a"])
def test_what_a_column_holds_at_rest_is_no_event(tmp_path, idle):
    assert list(annotations(tmp_path, marker=at(ROWS, "go", idle)).onset) == list(SECONDS[ROWS])


def test_trials_of_one_condition_in_a_row_stay_apart(tmp_path):
    trial = (SECONDS // 2).astype(int)
    found = annotations(tmp_path, trial=trial, condition=np.array(["go", "go", "stop", "stop"])[trial])
    assert list(zip(found.onset, found.description, strict=True)) == [(0, "go"), (2, "go"), (4, "stop"), (6, "stop")]
    assert list(annotations(tmp_path, trial=trial, marker=at(slice(495, 505), "go")).onset) == [SECONDS[495]]


def test_a_signal_is_not_taken_for_events_and_an_analogue_trigger_is_kept(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.01, len(SECONDS))
    pulses = noise + 5 * (SECONDS % 1 > 0.9)
    table = WITH_TIME.assign(Trigger=pulses, skin=np.where(SECONDS < 1, 3 + noise, np.nan))
    raw = oculab.read_raw(saved(tmp_path, text(table)))
    assert np.allclose(raw.get_data("Trigger"), pulses)
    assert len(set(raw.annotations.description)) <= 1


def test_inspect_names_the_columns_of_times_and_events(tmp_path):
    table = WITH_TIME.assign(marker=at(ROWS, 1), rt=at(ROWS, 0.4))
    notes = " ".join(oculab.inspect(saved(tmp_path, text(table))).notes)
    assert "The times are from the column time." in notes
    assert "The events are from these columns: marker." in notes
    assert "These columns describe the events: rt." in notes


def test_a_rig_may_name_a_column_of_events_as_its_trigger_channel(tmp_path):
    (rig := tmp_path / "rig.toml").write_text('[eeg]\ntrigger_channels = ["Trigger"]\n', encoding="utf-8")
    path = saved(tmp_path, text(WITH_TIME.assign(Trigger=at(ROWS, 3, idle=0))))
    assert list(oculab.read_raw(path, settings={"read": {"rig": rig}}).annotations.description) == ["3"] * 4


@pytest.mark.parametrize("title", ["Elements", "marker"])
def test_a_marker_on_a_row_of_its_own_is_an_event_and_no_gap(tmp_path, title):
    marks = pd.DataFrame({"time": [0.999, 2.999, 2.9995, 4.999], title: ["go", "go", "7", "stop"]})
    path = saved(tmp_path, text(pd.concat([WITH_TIME, marks]).sort_values("time")))
    raw = oculab.read_raw(path)
    assert raw.info["sfreq"] == SFREQ
    assert np.allclose(raw.get_data(), VOLTS, rtol=0, atol=1e-9)
    assert sorted(zip(raw.annotations.onset, raw.annotations.description, strict=True)) == [
        (1, "go"),
        (3, "7"),
        (3, "go"),
        (5, "stop"),
    ]
