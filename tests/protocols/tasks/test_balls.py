import oculab
from protocols.tasks.balls import ORDERS


def test_orders_are_balanced_and_keep_selection_apart():
    assert len(set(ORDERS)) == 8
    for order in ORDERS:
        assert all({a, b} != {"SMB", "SSB"} for a, b in zip(order, order[1:] + order[:1], strict=True))
    assert all(column.count("SMB") == column.count("CT") == 2 for column in zip(*ORDERS, strict=True))
    runs = oculab.load_protocol("balls").runs("1")
    assert [run.rest_before_s for run in runs if run.rest_before_s] == [120, 120, 600, 120, 120]
    assert [run.block for run in runs if run.practice] == [1] * 4
