"""A head as a volume conductor: where the electrodes are, and what each source adds to each channel.

Metres, in MNE's head frame: x to the right ear, y to the nose, z up. Dipoles lie in a uniform medium.
"""

import numpy as np

from protocols.errors import require_choice
from protocols.rig.channels import BALLS_SITES, HEO, VEO
from protocols.rig.simulation import Simulation

BAND, CAP, NET = "forehead band", "posterior cap", "dense net"
CENTRE = np.array([0.0, 0.012, 0.04])
# In front of the eyeballs' centres: the bone of the orbit sends their current out through its opening.
EYES = np.array([[-0.031, 0.088, -0.006], [0.031, 0.088, -0.006]])
_NASION_Y = 0.105
_EARS = [(-0.082, 0.0, -0.025), (0.082, 0.0, -0.025)]
_FOREHEAD = {
    "FH1": (-0.057, 0.076, 0.030),
    "FH2": (-0.021, 0.102, 0.028),
    "FH3": (0.021, 0.102, 0.028),
    "FH4": (0.057, 0.076, 0.030),
}
_FOREHEAD_REFERENCE = [(-0.073, 0.046, 0.032)]
_AROUND_EYES = [(0.068, 0.074, -0.006), (-0.068, 0.074, -0.006), (0.031, 0.101, 0.02), (0.031, 0.099, -0.034)]
_POZ = (0.0, -0.068, 0.088)


class Head:
    def __init__(self, cap: str, settings: Simulation, person: np.random.Generator, day: np.random.Generator) -> None:
        sites = _sites(cap, settings.montage)
        reference = _FOREHEAD_REFERENCE if sites is _FOREHEAD else _EARS
        self.ch_names = [*sites, HEO, VEO] if settings.reference_eog else list(sites)
        places = np.array([*sites.values(), *reference, *_AROUND_EYES, _POZ])
        # A person's head has its own size, and the cap or band sits a little differently each day.
        places = CENTRE + (places - CENTRE) * person.normal(1, 0.03, 3)
        count = len(sites)
        places[:count] += person.normal(0, 0.0015, 3) + day.normal(0, 0.0006, 3) + person.normal(0, 0.001, (count, 3))
        self._places = places
        self._wiring = np.zeros((count + 3, len(places)))  # the channels, then HEO, VEO and POz
        self._wiring[np.arange(count), np.arange(count)] = person.normal(1, 0.04, count)
        self._wiring[[*range(count), -1], count : count + len(reference)] = -1 / len(reference)
        self._wiring[count, -5:-3] = self._wiring[count + 1, -3:-1] = (1, -1)
        self._wiring[-1, -1] = 1

    def dipole(self, place: np.ndarray | tuple[float, ...], direction: np.ndarray | tuple[float, ...]) -> np.ndarray:
        """The potential at each electrode. The 2 cm stand for the blur of skull and skin."""
        offset = self._places - place
        return offset @ direction / ((offset**2).sum(axis=1) + 0.02**2) ** 1.5

    def patch(self, place: np.ndarray | tuple[float, ...], width: float) -> np.ndarray:
        """A source just under the skin, which is 1 at its centre."""
        return 1 / (1 + ((self._places - place) ** 2).sum(axis=1) / width**2)

    @property
    def n_electrodes(self) -> int:
        return len(self._places)

    def channels(self, potentials: np.ndarray) -> np.ndarray:
        return (self._wiring @ potentials)[: len(self.ch_names)]

    def at(self, name: str, potentials: np.ndarray) -> float:
        """What HEO, VEO or POz would show, whether or not it is recorded."""
        return float(self._wiring[[HEO, VEO, "POz"].index(name) - 3] @ potentials)


def _sites(cap: str, montage: str | None) -> dict[str, tuple[float, float, float]]:
    if cap == BAND and not montage:
        return _FOREHEAD
    import mne

    name = montage or ("GSN-HydroCel-129" if cap == NET else "colin27_1005")
    name = name.lower().replace("standard_", "colin27_")  # MNE's former name
    name = require_choice("standard montage", name, mne.channels.get_builtin_montages())
    layout = mne.channels.transform_to_head(mne.channels.make_standard_montage(name)).get_positions()
    places, scale = layout["ch_pos"], _NASION_Y / layout["nasion"][1]
    if montage or cap == NET:
        old_names = {"T3", "T4", "T5", "T6"} if "T7" in places else set()
        return {site: tuple(scale * place) for site, place in places.items() if site not in old_names}
    return {site: tuple(scale * places[site]) for site in BALLS_SITES}
