import oculab
from analysis.eog.svm import SHIPPED, Examples
from tests.forehead import analyse
from tests.support import score


def test_the_shipped_examples_and_a_labs_own(imitation_session, looking, tmp_path):
    shipped = Examples.load(SHIPPED)
    assert len(shipped.is_eog) == 2000
    assert shipped.simulated
    trained = oculab.train_eog_svm(imitation_session, out=tmp_path / "svm")
    assert score(trained, "svm", "accuracy") > 0.7
    assert score(analyse(looking, tmp_path, svm=str(trained.folder)), "ica-svm", "heo_r") > 0.5
