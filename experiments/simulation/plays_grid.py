"""The simulated participant fixating the grid."""

from experiments.simulation.head import NET
from experiments.simulation.participant import Behaviour, Participant
from protocols.session.markers import Marker


class Fixator(Participant):
    wears = NET

    def react(self, marker: Marker) -> Behaviour | None:
        if marker.event == "dot":
            return self.fixate(marker["x"], marker["y"])
        return self.look_around() if marker.event == "block_end" else super().react(marker)
