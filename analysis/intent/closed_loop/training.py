"""Training the closed loop's classifier in a session's break, and telling whether it is worth using."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.intent.classifier import fit_classifier, save_classifier
from analysis.intent.decoding import out_of_fold
from analysis.intent.labelled import Labelled
from analysis.intent.metrics import auc, auc_interval
from analysis.intent.result import intent_card, labelled_trials
from analysis.intent.trials import find_trials
from analysis.models import load_card
from analysis.reading.load import load_recording
from analysis.settings import IntentSettings, ReadSettings
from protocols.errors import OculabError
from protocols.signals.decoders import Training
from protocols.tasks.balls import BallsProtocol

_LEAST_AUC = 0.6


def train_for_closed_loop(session: Path, out: Path) -> Training:
    """Fit on every trial of the training blocks, and save to `out`."""
    recording = load_recording(session, ReadSettings())
    protocol = recording.require_task(BallsProtocol)
    settings = IntentSettings(specificity=protocol.closed_loop.specificity)
    trials = find_trials(recording, settings)
    trials.table = trials.table[trials.table["block"] <= protocol.closed_loop.training_blocks]
    data = labelled_trials(trials)
    if shortage := data.shortage(settings.min_epochs):
        raise OculabError(f"Too few trials: {shortage}.")
    training, card = _validate(data, settings), intent_card(trials, "auto")
    card.details.update(convincing=training.convincing, validation=training.detail)
    save_classifier(out, fit_classifier("auto", data.x[:, data.eeg], data.y, data.sfreq, settings, seed=0), card)
    return training


def earlier_training(model: Path) -> Training:
    details = load_card(model).details
    detail = f"The classifier from before the resume is used. {details.get('validation', '')}"
    return Training(True, details.get("convincing", True), detail.strip())


def _validate(data: Labelled, settings: IntentSettings) -> Training:
    """Two or three blocks are too few to exchange runs. Each serves to train and to test, which doubles the AUC's
    variance, so its interval is widened to match.
    """
    x, y, folds, unseen = data.x[:, data.eeg], data.y, data.design.folds, "blocks that it had not seen"
    if not folds.max():
        folds = (pd.Series(y).groupby(data.design.units).rank(method="first", pct=True) > 0.5).to_numpy(int)
        unseen = "the halves of the runs that it had not seen"

    def predict(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> np.ndarray:
        return fit_classifier("auto", x[train], labels[train], data.sfreq, settings, seed=0).predict(x[test])

    probability = out_of_fold(predict, y, folds, settings.folds)
    y, probability = y[np.isfinite(probability)], probability[np.isfinite(probability)]
    if not 0 < y.sum() < len(y):
        return Training(True, False, "There are too few trials to validate the classifier.")
    value = auc(y, probability)
    convincing = value >= _LEAST_AUC and value - np.sqrt(2) * (value - auc_interval(y, probability)[0]) > 0.5
    reading = "" if convincing else ", which does not rule out chance"
    return Training(
        True, bool(convincing), f"The classifier's AUC is {value:.2f} on {unseen} ({len(y)} epochs){reading}."
    )
