"""A gaze model as users hold it: a weighted blend of members, which can be fine-tuned, saved and loaded."""

from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from analysis.gaze.continuous import Continuous
from analysis.gaze.regression import Kernel, Mean, Ridge, fit_kernel, fit_ridge, mean_distance, predict_rows
from analysis.gaze.samples import Samples, Split
from analysis.models import ModelCard, load_arrays, load_card, load_networks, model_folder, save_model
from analysis.settings import GazeSettings

CONTINUOUS = "continuous"
_PLAIN: dict[str, Any] = {"mean": Mean, "ridge": Ridge, "kernel": Kernel, CONTINUOUS: Continuous}
_NETWORK_FROM = 1000  # training windows; with fewer, auto does not try a network
_CLEAR_GAIN = 0.9  # a small validation set must show this share of ridge's error before ridge is given up
_IDENTITY = np.eye(3, 2)


@dataclass
class GazeModel:
    members: dict[str, Any]
    shares: dict[str, float]
    correction: np.ndarray = field(default_factory=_IDENTITY.copy)
    """An affine map of the blend, from a calibration."""

    @property
    def continuous(self) -> Continuous | None:
        """It stands alone, and takes no windows."""
        return self.members.get(CONTINUOUS)

    def predict(self, x: np.ndarray) -> np.ndarray:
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
    """Reads the training and validation rows only."""

    def member(name: str, options: GazeSettings = settings) -> Any:
        if name == "mean":
            return Mean(positions[split.train].mean(axis=0))
        if name in _PLAIN:
            return (fit_ridge if name == "ridge" else fit_kernel)(samples, positions, split)
        from analysis.gaze.network import fit_network

        return fit_network(name, samples, positions, split, options, seed, checkpoints)

    if method != "auto":
        return GazeModel({method: member(method)}, {method: 1.0})
    members = {name: member(name) for name in ("ridge", "kernel")}
    if len(split.train) >= _NETWORK_FROM:
        members["spatial-net"] = member("spatial-net", settings.replace(passes=settings.passes or 30))
    predictions = np.stack([predict_rows(model, samples, split.validation) for model in members.values()])
    blends = [np.array(parts) / 4 for parts in product(range(5), repeat=len(members)) if sum(parts) == 4]
    errors = [mean_distance(np.tensordot(blend, predictions, 1), positions[split.validation]) for blend in blends]
    clear = min(errors) < _CLEAR_GAIN * errors[-1] or len(split.validation) >= 500
    return GazeModel(members, dict(zip(members, blends[int(np.argmin(errors)) if clear else -1].tolist(), strict=True)))


def calibrate(model: GazeModel, samples: Samples, rows: np.ndarray, seed: int) -> GazeModel:
    """Fine-tune any network, then correct gain and offset, shrunk towards no change."""
    members = dict(model.members)
    for name in (name for name, share in model.shares.items() if share and name not in _PLAIN):
        from analysis.gaze.network import fine_tune

        members[name] = fine_tune(members[name], samples, rows, seed)
    tuned = GazeModel(members, model.shares)
    design = np.c_[predict_rows(tuned, samples, rows), np.ones(len(rows))]
    prior = 5 * np.diag((design**2).mean(axis=0) + 1e-9)  # as strong as five windows
    change = np.linalg.solve(design.T @ design + prior, design.T @ (samples.positions[rows] - design[:, :2]))
    return replace(tuned, correction=_IDENTITY + change)


def save_gaze_model(folder: Path, model: GazeModel, card: ModelCard) -> Path:
    arrays, networks = {"correction": model.correction}, []
    shares = {name: share for name, share in model.shares.items() if share}
    for name in shares:
        member = model.members[name]
        keys = vars(member) if name in _PLAIN else ("scale", "centre")
        arrays |= {f"{name}.{key}": getattr(member, key) for key in keys}
        networks += [] if name in _PLAIN else [member.model]
    return save_model(folder, replace(card, details=card.details | {"shares": shares}), arrays, networks)


def load_gaze_model(path: Path) -> tuple[GazeModel, ModelCard]:
    card, folder = load_card(path, "gaze"), model_folder(path)
    arrays, shares, members = load_arrays(folder / "arrays.npz"), card.details["shares"], {}
    networks = load_networks(folder, len(shares.keys() - _PLAIN.keys()))
    for name in shares:
        own = {key.partition(".")[2]: values for key, values in arrays.items() if key.startswith(f"{name}.")}
        if name in _PLAIN:
            members[name] = _PLAIN[name](**own)
        else:
            from analysis.gaze.network import Network

            members[name] = Network(networks.pop(0), own["scale"], own["centre"])
    return GazeModel(members, shares, arrays["correction"]), card
