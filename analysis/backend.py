"""Keras and TensorFlow, imported without their start-up noise. Import this module late: it takes seconds."""

import logging
import os
import sys
import tempfile
import warnings
from typing import Any

from protocols.errors import OculabError

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ["KERAS_BACKEND"] = "tensorflow"

# The noise comes from C++, before its logging is set up, so only the file descriptor can catch it.
sys.stderr.flush()
_stderr = os.dup(2)
with tempfile.TemporaryFile() as _sink, warnings.catch_warnings():
    warnings.simplefilter("ignore")
    os.dup2(_sink.fileno(), 2)
    try:
        import keras
        import tensorflow as tf

        for _gpu in (GPUS := tf.config.list_physical_devices("GPU")):
            tf.config.experimental.set_memory_growth(_gpu, True)
        tf.constant(0.0) + 1  # the first operation prints some more
    except (ImportError, OSError) as error:
        raise OculabError(
            f"TensorFlow could not be loaded: {error}\nInstall the requirements again. "
            "On Windows, also install Microsoft's Visual C++ Redistributable."
        ) from None
    finally:
        os.dup2(_stderr, 2)
        os.close(_stderr)
logging.getLogger("tensorflow").setLevel(logging.ERROR)
logging.getLogger("absl").setLevel(logging.ERROR)

__all__ = ["GPUS", "frozen", "keras", "tf"]


def frozen(models: list[Any]) -> Any:
    """The models' mean output as one graph, with today's weights as constants that TensorFlow can fold.

    `model.predict` spends tens of milliseconds on each call before it computes anything.
    """
    weights = [
        [[v.numpy() for v in kind] for kind in (m.trainable_variables, m.non_trainable_variables)] for m in models
    ]

    def forward(x: Any) -> Any:
        return sum(model.stateless_call(*own, x)[0] for model, own in zip(models, weights, strict=True)) / len(models)

    return tf.function(forward, input_signature=[tf.TensorSpec(models[0].input_shape)], autograph=False)
