import oculab
from tests.support import ROOT


def test_the_list_of_tasks_is_whole():
    from oculab.tasks import BUILT_IN, TASKS, parts_of
    from protocols.tasks.catalogue import protocols_in

    for parts in TASKS:
        assert all(
            callable(parts.load(part)) for part in ("procedure", "player", "analysis", "epochs", "group_section")
        )
    assert {parts_of(oculab.load_protocol(name)) for name in protocols_in(ROOT / "docs")} == set(BUILT_IN.values())
