from analysis.study.pooling import protocol_differences
from protocols.session.folder import SessionHeader
from tests.support import grid, rig


def differences(*protocols):
    headers = [SessionHeader("01", "01", 0, True, protocol, rig(), "") for protocol in protocols]
    return protocol_differences(dict(zip("abc", headers, strict=False)))


def test_wording_may_differ():
    assert differences(grid(), grid(name="other", texts={"welcome": "Hello"})) == ""


def test_a_long_value_is_shown_where_it_differs():
    warning = differences(grid(), grid(), grid(dots=[*grid().dots[:-1], (1, 1)]))
    assert "[1, 1]] in c" in warning
    assert len(warning) < 350
