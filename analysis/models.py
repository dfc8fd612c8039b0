"""A saved model: a folder with `model.json`, `arrays.npz` and any `.keras` files. Loading runs no code."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from protocols.errors import OculabError, listing
from protocols.rig.channels import find_channel
from protocols.settings import FORMAT
from protocols.version import __version__

CARD = "model.json"


@dataclass(frozen=True)
class ModelCard:
    """The description of a saved model, as it stands in `model.json`."""

    kind: str
    """The analysis that made the model: intent, eog or gaze."""
    method: str
    ch_names: list[str]
    sfreq: float
    preprocessing: dict[str, Any]
    simulated: bool
    """Whether it was trained on simulated data."""
    trained_on: list[str] = field(default_factory=list)
    """The sessions or files that it was trained on, so that a score on its own training data can be refused."""
    details: dict[str, Any] = field(default_factory=dict)
    version: str = __version__
    format: int = FORMAT

    def rows_in(self, ch_names: Sequence[str], source: object) -> list[int]:
        """Return the index of each of the model's channels in a recording's `ch_names`. Errors name the `source`."""
        rows = []
        missing = []
        for name in self.ch_names:
            try:
                rows.append(find_channel(name, ch_names))
            except OculabError:
                missing.append(name)
        if missing:
            raise OculabError(
                f"The model needs the channels {listing(missing)}, which {source} lacks; it has "
                f"{listing(ch_names)}. Map them with eeg.rename in the rig, or train a model on this montage."
            )
        return rows


def save_model(folder: Path, card: ModelCard, arrays: dict[str, Any], networks: Sequence[Any] = ()) -> Path:
    """Save a model in `folder`. The card is written last, so that a folder with a card is always complete."""
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(folder / "arrays.npz", **arrays)
    for number, network in enumerate(networks, 1):
        network.save(folder / f"network-{number}.keras")
    (folder / CARD).write_text(json.dumps(asdict(card), indent=1), encoding="utf-8")
    return folder


def model_folder(path: Path) -> Path:
    """Find a model's folder. `path` may be that folder, its card, or the analysis or session that holds it."""
    given = path.parent if path.name == CARD else path
    for folder in (given, path / "model", path / "analysis" / "model"):
        if (folder / CARD).is_file():
            return folder
    raise OculabError(f"{path} holds no {CARD}. Give the `model` folder that an analysis wrote.")


def load_card(path: Path, kind: str | None = None) -> ModelCard:
    """Read a model's card. If `kind` is given, a model of any other kind is refused."""
    file = model_folder(path) / CARD
    try:
        content = json.loads(file.read_text(encoding="utf-8-sig"))
        if content["format"] > FORMAT:
            raise OculabError(f"{file} has format {content['format']}, from a newer oculab. Upgrade oculab.")
        card = ModelCard(**content)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise OculabError(f"{file} is damaged ({error}). Restore it, or train the model again.") from None
    if kind not in (None, card.kind):
        raise OculabError(f"{path} is a model of the {card.kind} analysis. Give one of the {kind} analysis.")
    return card


def load_arrays(file: Path) -> dict[str, np.ndarray]:
    """Read the arrays of an .npz file. Pickled objects are refused, since loading them could run code."""
    try:
        with file.open("rb") as handle, np.load(handle, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise OculabError(f"{file} is missing or damaged ({error}). Restore it, or make it again.") from None


def load_networks(folder: Path, count: int) -> list[Any]:
    """Load a model's `count` Keras networks. TensorFlow is imported only if there are any."""
    if not count:
        return []
    from analysis.backend import keras

    try:
        files = [folder / f"network-{number}.keras" for number in range(1, count + 1)]
        return [keras.saving.load_model(file, compile=False, safe_mode=True) for file in files]
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise OculabError(
            f"A network in {folder} is missing or damaged ({error}). Restore it, or train again."
        ) from None
