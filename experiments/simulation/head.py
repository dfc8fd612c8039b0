"""A head as a volume conductor: where the electrodes are, and what each source adds to each channel.

Places are in metres, in MNE's head frame: x to the right ear, y to the nose, z up. Dipoles lie in a uniform medium.
"""

import numpy as np

from protocols.errors import require_choice
from protocols.rig.channels import BALLS_SITES, HEO, VEO
from protocols.rig.simulation import Simulation

BAND = "forehead band"
CAP = "posterior cap"
NET = "dense net"
CENTRE = np.array([0.0, 0.012, 0.04])
# The eyes' dipoles lie in front of the eyeballs' centres, since the orbit sends their current out through its opening.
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
# The electrodes of the bipolar EOG: right and left for HEO, then above and below for VEO.
_AROUND_EYES = [(0.068, 0.074, -0.006), (-0.068, 0.074, -0.006), (0.031, 0.101, 0.02), (0.031, 0.099, -0.034)]
_POZ = (0.0, -0.068, 0.088)
_BLUR_M = 0.02  # This stands for the blur of skull and skin.
_PROBES = (HEO, VEO, "POz")  # These channels can be computed whether or not they are recorded.


class Head:
    """The electrodes on one person's head on one day.

    Beside the recorded sites, there are always electrodes for the reference, the bipolar EOG and POz.
    """

    def __init__(self, cap: str, settings: Simulation, person: np.random.Generator, day: np.random.Generator) -> None:
        sites = _sites(cap, settings.montage)
        reference = _FOREHEAD_REFERENCE if sites is _FOREHEAD else _EARS
        self.ch_names = [*sites, HEO, VEO] if settings.reference_eog else list(sites)
        n_sites = len(sites)
        places = np.array([*sites.values(), *reference, *_AROUND_EYES, _POZ])
        # A person's head has its own size, and the cap or band sits a little differently each day.
        head_size = person.normal(1, 0.03, 3)
        places = CENTRE + (places - CENTRE) * head_size
        usual_shift = person.normal(0, 0.0015, 3)
        todays_shift = day.normal(0, 0.0006, 3)
        site_shifts = person.normal(0, 0.001, (n_sites, 3))
        places[:n_sites] += usual_shift + todays_shift + site_shifts
        self._places = places
        self._wiring = _wiring(person.normal(1, 0.04, n_sites), len(reference))

    def dipole(self, place: np.ndarray | tuple[float, ...], direction: np.ndarray | tuple[float, ...]) -> np.ndarray:
        """Return the potential of a dipole at each electrode, in an arbitrary unit."""
        offsets = self._places - place
        squared_distances = (offsets**2).sum(axis=1)
        return offsets @ direction / (squared_distances + _BLUR_M**2) ** 1.5

    def patch(self, place: np.ndarray | tuple[float, ...], width: float) -> np.ndarray:
        """Return the potential at each electrode of a source just under the skin. It is 1 at the source's centre."""
        squared_distances = ((self._places - place) ** 2).sum(axis=1)
        return 1 / (1 + squared_distances / width**2)

    @property
    def n_electrodes(self) -> int:
        return len(self._places)

    def channels(self, potentials: np.ndarray) -> np.ndarray:
        """Turn potentials of shape (electrodes, ...) into the recorded channels, (channels, ...)."""
        return (self._wiring @ potentials)[: len(self.ch_names)]

    def at(self, name: str, potentials: np.ndarray) -> float:
        """Return what HEO, VEO or POz would show, whether or not it is recorded."""
        probe_rows = self._wiring[-len(_PROBES) :]
        return float(probe_rows[_PROBES.index(name)] @ potentials)


def _wiring(gains: np.ndarray, n_references: int) -> np.ndarray:
    """Return the matrix from electrodes to channels. It has a row for each site, and then one for each probe."""
    n_sites = len(gains)
    sites = np.arange(n_sites)
    references = slice(n_sites, n_sites + n_references)
    right, left, above, below, poz_electrode = range(references.stop, references.stop + 5)
    heo, veo, poz = range(n_sites, n_sites + len(_PROBES))

    wiring = np.zeros((poz + 1, poz_electrode + 1))
    wiring[sites, sites] = gains
    wiring[sites, references] = -1 / n_references
    wiring[heo, [right, left]] = (1, -1)
    wiring[veo, [above, below]] = (1, -1)
    wiring[poz, poz_electrode] = 1
    wiring[poz, references] = -1 / n_references
    return wiring


def _sites(cap: str, montage: str | None) -> dict[str, tuple[float, float, float]]:
    """Return the place of each recorded electrode. A montage, if one is given, replaces the task's usual cap."""
    if cap == BAND and not montage:
        return _FOREHEAD
    import mne

    usual_montage = "GSN-HydroCel-129" if cap == NET else "colin27_1005"
    name = montage or usual_montage
    name = name.lower().replace("standard_", "colin27_")  # MNE has renamed these montages.
    name = require_choice("standard montage", name, mne.channels.get_builtin_montages())
    layout = mne.channels.transform_to_head(mne.channels.make_standard_montage(name)).get_positions()
    places = layout["ch_pos"]
    scale = _NASION_Y / layout["nasion"][1]
    if montage or cap == NET:
        old_names = {"T3", "T4", "T5", "T6"} if "T7" in places else set()
        return {site: tuple(scale * place) for site, place in places.items() if site not in old_names}
    return {site: tuple(scale * places[site]) for site in BALLS_SITES}
