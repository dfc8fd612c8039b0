"""Anyone's epochs of two classes, with what their metadata say about blocks and runs."""

from typing import Any

import mne
import numpy as np

from analysis.intent.labelled import Labelled
from analysis.intent.trials import FOR_AVERAGING
from protocols.errors import OculabError, listing
from protocols.rig.channels import canonical
from protocols.tasks.balls import CONDITIONS, INTENTIONAL


def labelled_epochs(epochs: Any, source: object) -> Labelled:
    names = {code: name for name, code in epochs.event_id.items() if code in epochs.events[:, 2]}
    if _made_for_averaging(epochs, set(names.values())):
        raise OculabError(
            f"{source} holds oculab's epochs for averaging. The feedback after the trigger is in them, and their "
            "filter smears it backwards, so any classifier would succeed. Give the session's folder instead."
        )
    if len(names) != 2:
        raise OculabError(
            f"{source} has {len(names)} classes ({listing(names.values())}), and two are needed. "
            'In MNE, keep two with epochs[["a", "b"]].save(...).'
        )
    order, rows = epochs.events[:, 0].argsort(kind="stable"), mne.pick_types(epochs.info, eeg=True, eog=True).tolist()
    kinds, x = [epochs.get_channel_types()[row] for row in rows], epochs.get_data(copy=False)[np.ix_(order, rows)]
    if "eeg" not in kinds or not np.isfinite(x).all():
        raise OculabError(
            f"{source} has no good EEG channel, or has samples that are no numbers. Mend or drop them in MNE."
        )
    conditions = np.array([names[code] for code in epochs.events[order, 2]])
    negative = max(names.values(), key=lambda name: (conditions == name).sum())
    columns = {} if epochs.metadata is None else {str(name).lower(): each for name, each in epochs.metadata.items()}
    blocks, runs = (columns[name].to_numpy()[order] if name in columns else None for name in ("block", "run"))
    ch_names = [canonical(epochs.ch_names[row]) for row in rows]
    return Labelled(x, conditions, negative, ch_names, kinds, epochs.info["sfreq"], blocks, runs)


def _made_for_averaging(epochs: Any, classes: set[str]) -> bool:
    """Those of release 0.1.0 have no mark, and are known by their metadata, or by their conditions and length."""
    ours = epochs.metadata is not None and {"ball", "pursuit_s"} <= set(epochs.metadata)
    with_feedback = classes <= set(CONDITIONS) and bool(classes & set(INTENTIONAL)) and epochs.tmax > 0.05
    return epochs.info["proj_name"] == FOR_AVERAGING or ours or with_feedback
