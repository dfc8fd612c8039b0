"""One interface over the intent classifiers: fitting, the threshold, saving and loading."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from sklearn.model_selection import StratifiedKFold
from threadpoolctl import threadpool_limits

from analysis.intent.linear import Linear, fit_auto, fit_lda
from analysis.intent.metrics import auc
from analysis.models import ModelCard, load_arrays, load_card, load_networks, model_folder, save_model
from analysis.settings import IntentSettings

if TYPE_CHECKING:
    from analysis.intent.networks import Networks

LINEAR = ("auto", "lda")


@dataclass(frozen=True)
class Classifier:
    model: "Linear | Networks"
    threshold: float
    """Above it an epoch counts as intentional. Set on the folds' validation data."""
    validation_auc: float

    def predict(self, x: np.ndarray) -> np.ndarray:
        """The probability of class 1 for (epochs, channels, times)."""
        return self.model.predict(x)


def fit_classifier(
    method: str, x: np.ndarray, y: np.ndarray, sfreq: float, settings: IntentSettings, seed: int
) -> Classifier:
    folds = list(StratifiedKFold(settings.folds, shuffle=True, random_state=seed).split(x, y))
    model: Linear | Networks
    if method in LINEAR:
        with threadpool_limits(1):  # on matrices this small, threads only wait for each other
            model, held_out = (fit_auto if method == "auto" else fit_lda)(x, y, sfreq, folds)
    else:
        from analysis.intent.networks import fit_networks

        model, held_out = fit_networks(method, x, y, sfreq, folds, seed, settings.passes)
    return Classifier(model, float(np.quantile(held_out[y == 0], settings.specificity)), auc(y, held_out))


def save_classifier(folder: Path, classifier: Classifier, card: ModelCard) -> Path:
    model = classifier.model
    networks = [] if isinstance(model, Linear) else model.models
    details = {
        "threshold": classifier.threshold,
        "validation_auc": classifier.validation_auc,
        "networks": len(networks),
    }
    arrays = (
        {"weights": model.weights, "bias": model.bias}
        if isinstance(model, Linear)
        else {"resampling": model.resampling}
    )
    return save_model(folder, replace(card, details=card.details | details), arrays, networks)


def load_classifier(path: Path) -> tuple[Classifier, ModelCard]:
    card, folder = load_card(path, "intent"), model_folder(path)
    arrays = load_arrays(folder / "arrays.npz")
    model: Linear | Networks
    if card.details["networks"]:
        from analysis.intent import networks

        model = networks.Networks(load_networks(folder, card.details["networks"]), arrays["resampling"])
    else:
        model = Linear(arrays["weights"], float(arrays["bias"]))
    return Classifier(model, card.details["threshold"], card.details["validation_auc"]), card
