"""Finding, reading and finding again the streams of other people's programs."""

import pytest

from experiments.lsl.inlet import Directory
from tests.senders import Sender, can_rename_host, collect, next_door, tobii
from tests.support import unique, wait_for


@pytest.mark.lsl
def test_a_sender_that_asks_for_large_chunks_is_read_at_once():
    with tobii(10) as sender:
        inlet = Directory().open(sender.uid)
        wait_for(lambda: len(inlet.pull()[0]), 30)  # its own chunk would take two minutes to fill


@pytest.mark.lsl
@pytest.mark.parametrize("source_id", ["", "amp-1"])
def test_a_restarted_device_is_taken_up_again(source_id):
    name = unique("amp")
    with Sender(name, source_id=source_id) as first:
        inlet = Directory().open(first.uid)
        wait_for(lambda: len(inlet.pull()[0]))
    with Sender(name, source_id=source_id, level=7):
        wait_for(lambda: (collect(inlet, 0.1) > 5000).any(), 30)


@pytest.mark.lsl
def test_a_device_that_hung_is_taken_up_from_its_new_program():
    name = unique("amp")
    with Sender(name, source_id=name) as first:
        inlet = Directory().open(first.uid)
        wait_for(lambda: len(inlet.pull()[0]))
        first.silent = True
        with Sender(name, source_id=name, level=7):
            wait_for(lambda: (collect(inlet, 0.1) > 5000).any(), 30)


@pytest.mark.lsl
@pytest.mark.parametrize(
    ("change", "words"),
    [({"sfreq": 200}, "200 Hz"), ({"labels": ("Cz", "Fz", "POz")}, "channels"), ({"labels": ("Fz",)}, "channels")],
)
def test_a_device_that_comes_back_changed_is_not_taken(change, words):
    name = unique("amp")
    with Sender(name, source_id=name) as first:
        inlet = Directory().open(first.uid)
    with Sender(name, source_id=name, level=7, **change):
        assert not (collect(inlet, 4) > 5000).any()
        wait_for(lambda: words in inlet.refusal, 30)


@pytest.mark.lsl
def test_another_rooms_device_is_not_taken():
    if not can_rename_host():
        pytest.skip("needs the right to give a process a host name of its own")
    name = unique("amp")
    with Sender(name, source_id=name) as first:
        inlet = Directory().open(first.uid)
    with next_door(name, name):
        assert not (collect(inlet, 4) > 5000).any()
        wait_for(lambda: "next-door" in inlet.refusal, 30)
