"""The gaze model that users save and apply: a weighted blend of members, such as ridge regression and a network.

`analysis.gaze.network` loads TensorFlow, so it is imported only where a network is needed.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from analysis.gaze.follower import Continuous
from analysis.gaze.regression import Kernel, Mean, Ridge, fit_kernel, fit_ridge, mean_distance, predict_rows
from analysis.gaze.samples import Samples, Split
from analysis.models import ModelCard, load_arrays, load_card, load_networks, model_folder, save_model
from analysis.settings import GazeSettings

CONTINUOUS = "continuous"
# These members are data classes of arrays. A member of any other name is a network.
_ARRAY_MEMBERS: dict[str, Any] = {"mean": Mean, "ridge": Ridge, "kernel": Kernel, CONTINUOUS: Continuous}

# These apply to the method "auto".
_MIN_WINDOWS_FOR_NETWORK = 1000  # With fewer training windows, no network is tried.
_NETWORK_PASSES = 30
_BLEND_STEPS = 4  # Each member's share is a multiple of a quarter.
_LARGE_VALIDATION_WINDOWS = 500
_CLEAR_GAIN = 0.9  # On a smaller validation set, a blend must have less than this share of ridge's error to replace it.

_NO_CORRECTION = np.eye(3, 2)
_PRIOR_WINDOWS = 5  # In a calibration, the assumption that nothing needs correcting weighs as much as so many windows.


@dataclass
class GazeModel:
    """Fitted members by name, and the share that each has in the prediction."""

    members: dict[str, Any]
    shares: dict[str, float]
    correction: np.ndarray = field(default_factory=_NO_CORRECTION.copy)
    """An affine map from `calibrate`, of shape (3, 2): two rows that multiply x and y, and one that is added."""

    @property
    def continuous(self) -> Continuous | None:
        """The continuous decoder, if that is the model. It is never blended, and `predict` does not apply to it."""
        return self.members.get(CONTINUOUS)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Map (windows, times, channels) in microvolts to (windows, 2) in mm."""
        blend = sum(share * self.members[name].predict(x) for name, share in self.shares.items() if share)
        return blend @ self.correction[:2] + self.correction[2]


def fit_model(
    method: str,
    samples: Samples,
    positions: np.ndarray,
    split: Split,
    settings: GazeSettings,
    seed: int,
    checkpoints: Path | None,
) -> GazeModel:
    """Fit a model of windows to `positions`, which is (windows, 2) in mm. The test rows of `split` are never read.

    The method "auto" fits several members, and blends them as is best for the validation rows.
    """

    def fit_member(name: str, options: GazeSettings = settings) -> Any:
        if name == "mean":
            return Mean(positions[split.train].mean(axis=0))
        if name == "ridge":
            return fit_ridge(samples, positions, split)
        if name == "kernel":
            return fit_kernel(samples, positions, split)
        from analysis.gaze.network import fit_network

        return fit_network(name, samples, positions, split, options, seed, checkpoints)

    if method != "auto":
        return GazeModel({method: fit_member(method)}, {method: 1.0})
    members = {name: fit_member(name) for name in ("ridge", "kernel")}
    if len(split.train) >= _MIN_WINDOWS_FOR_NETWORK:
        members["spatial-net"] = fit_member("spatial-net", settings.replace(passes=settings.passes or _NETWORK_PASSES))
    return GazeModel(members, _best_shares(members, samples, positions, split.validation))


def _best_shares(
    members: dict[str, Any], samples: Samples, positions: np.ndarray, rows: np.ndarray
) -> dict[str, float]:
    """Choose the members' shares by a grid search on the validation `rows`. The first member must be ridge."""
    predictions = np.stack([predict_rows(member, samples, rows) for member in members.values()])
    combinations = product(range(_BLEND_STEPS + 1), repeat=len(members))
    blends = [np.array(steps) / _BLEND_STEPS for steps in combinations if sum(steps) == _BLEND_STEPS]
    errors = [mean_distance(np.tensordot(blend, predictions, 1), positions[rows]) for blend in blends]
    ridge_alone = -1  # The last blend gives everything to the first member.
    clearly_better = min(errors) < _CLEAR_GAIN * errors[ridge_alone]
    trust_validation = clearly_better or len(rows) >= _LARGE_VALIDATION_WINDOWS
    chosen = int(np.argmin(errors)) if trust_validation else ridge_alone
    return dict(zip(members, blends[chosen].tolist(), strict=True))


def calibrate(model: GazeModel, samples: Samples, rows: np.ndarray, seed: int) -> GazeModel:
    """Adapt a copy of a model to the windows `rows` of a new participant.

    Any network is fine-tuned. Gain and offset are then corrected by a regression that is shrunk towards no change.
    """
    members = dict(model.members)
    for name, share in model.shares.items():
        if share and name not in _ARRAY_MEMBERS:
            from analysis.gaze.network import fine_tune

            members[name] = fine_tune(members[name], samples, rows, seed)
    tuned = GazeModel(members, model.shares)
    predicted = predict_rows(tuned, samples, rows)
    design = np.c_[predicted, np.ones(len(rows))]
    errors = samples.positions[rows] - predicted
    prior = _PRIOR_WINDOWS * np.diag((design**2).mean(axis=0) + 1e-9)
    change = np.linalg.solve(design.T @ design + prior, design.T @ errors)
    return replace(tuned, correction=_NO_CORRECTION + change)


def save_gaze_model(folder: Path, model: GazeModel, card: ModelCard) -> Path:
    """Save the members that have a share. Their arrays are stored under names such as "ridge.weights"."""
    shares = {name: share for name, share in model.shares.items() if share}
    arrays = {"correction": model.correction}
    networks = []
    for name in shares:
        member = model.members[name]
        if name in _ARRAY_MEMBERS:
            own_arrays = vars(member)
        else:
            own_arrays = {"scale": member.scale, "centre": member.centre}
            networks.append(member.model)
        arrays |= {f"{name}.{key}": values for key, values in own_arrays.items()}
    card = replace(card, details=card.details | {"shares": shares})
    return save_model(folder, card, arrays, networks)


def load_gaze_model(path: Path) -> tuple[GazeModel, ModelCard]:
    """Load what `save_gaze_model` saved."""
    card = load_card(path, "gaze")
    folder = model_folder(path)
    arrays = load_arrays(folder / "arrays.npz")
    shares = card.details["shares"]
    n_networks = sum(name not in _ARRAY_MEMBERS for name in shares)
    networks = load_networks(folder, n_networks)
    members = {}
    for name in shares:
        prefix = f"{name}."
        own_arrays = {key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)}
        if name in _ARRAY_MEMBERS:
            members[name] = _ARRAY_MEMBERS[name](**own_arrays)
        else:
            from analysis.gaze.network import Network

            members[name] = Network(networks.pop(0), own_arrays["scale"], own_arrays["centre"])
    return GazeModel(members, shares, arrays["correction"]), card
