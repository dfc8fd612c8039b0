from analysis.reporting.plots import new_figure
from analysis.reporting.report import Report


def test_dollar_signs_in_a_users_text_are_no_formula(tmp_path):
    figure, (ax,) = new_figure()
    ax.plot([0, 1], label="$\\nothing$")
    ax.set_yticks([0, 1], ["A$_$", "B"])
    ax.legend()
    Report(tmp_path, "", simulated=False).figure(figure, "names", "")
    assert "A$_$" in (tmp_path / "figures/names.svg").read_text(encoding="utf-8")
