import pytest

import oculab
from analysis.reporting.tables import read_tsv
from tests.epochs import AUTO
from tests.support import light, many_trials, markers, record, score


def test_the_closed_loop_makes_fewer_false_selections(intent_result, balls_session):
    ours, coin = (
        score(intent_result, m, "false_selection_rate", "closed-loop") for m in ("gaze-and-eeg", "random-refusal")
    )
    assert ours < coin - 0.25
    assert score(intent_result, "gaze-and-eeg", "missed_selection_rate", "closed-loop") < 0.35
    assert len(oculab.replay(balls_session / "recording-01.xdf")) == len(read_tsv(intent_result.folder / "trials.tsv"))


@pytest.mark.parametrize("insist", [False, True])
def test_without_a_wave_the_loop_stays_open_or_claims_nothing(tmp_path, insist):
    protocol = many_trials(5 if insist else 3, closed_loop={"enabled": True, "training_blocks": 2, "insist": insist})
    for seed in (2, 3, 4):  # An honest test still finds an effect in one session of twenty, but not in three running.
        folder = record(tmp_path / str(seed), protocol, light(expectancy_uv=0.0), seed=seed)
        result, (decoder,) = oculab.analyze(folder, settings=AUTO), markers(folder, "decoder")
        if "does not rule out" in decoder["detail"] and (not insist or "no benefit" in result.verdict):
            break
    assert decoder["ready"] == insist == bool(markers(folder, "verdict"))
    assert "does not rule out" in decoder["detail"]
    if insist:
        assert "no benefit" in result.verdict
        assert "insisted" in " ".join(result.warnings)
        false = {
            name: score(result, name, "false_selections", "closed-loop")
            for name in ("gaze-and-eeg", "random-refusal", "gaze-alone")
        }
        four_poisson_sds = 4 * (false["random-refusal"] + 1) ** 0.5
        assert false["gaze-and-eeg"] == pytest.approx(false["random-refusal"], abs=four_poisson_sds)
        loop, trials = (read_tsv(result.folder / f"{name}.tsv") for name in ("closed_loop", "trials"))
        assert false["gaze-alone"] == pytest.approx(loop[~loop["wanted"]]["pursuit"].nunique(), rel=0.2)
        again = (trials["ball"].diff() == 0) & (trials["run"].diff() == 0)
        assert again.sum() > 20
        assert not trials["kept"][again].any()
