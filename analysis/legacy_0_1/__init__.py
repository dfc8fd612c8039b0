"""Code that serves only the models stored by release 0.1.0.

Such a model must keep giving the outputs that it gave then, so change no number here and build nothing new on it.
The only caller is `analysis.eog.live.EogDecoder`, when it loads an EOG model whose card has no "lids" in its details.

The blink detector of those models is in `analysis.eog.jammes`, because the ICA methods still count blinks with it.
"""

GAZE_MEASURED_ON = "fixations of grid dots; it is larger in free viewing"
"""What a gaze model's error was measured on. Later models say so in their card."""
