from tests.support import cli, shifted


def test_the_demo_runs_to_its_report(tmp_path):
    result = cli("demo", "--seed", shifted(1), cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "3 sessions analysed" in result.stdout
    assert "SIMULATED" in (tmp_path / "oculab-demo/study/report.html").read_text(encoding="utf-8")
