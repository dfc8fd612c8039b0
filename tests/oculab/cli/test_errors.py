import pytest

from tests.support import cli


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run bals --participant 1", "Did you mean 'balls'"),
        ("run balls --participant ../x --headless", "cannot be used"),
        ("live .", "holds no model.json"),
        ("study .", "holds no session"),
    ],
)
def test_errors_are_words(tmp_path, command, words):
    result = cli(*command.split(), cwd=tmp_path)
    assert result.returncode == 1
    assert words in result.stderr
    assert "Traceback" not in result.stderr
