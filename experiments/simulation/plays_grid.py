"""The simulated participant fixating the grid."""

from experiments.simulation.head import NET
from experiments.simulation.participant import Behaviour, Participant
from protocols.session.markers import Marker


class Fixator(Participant):
    """Wears a dense net, and fixates each dot."""

    wears = NET

    def react(self, marker: Marker) -> Behaviour | None:
        if marker.event == "dot":
            return self.fixate(marker["x"], marker["y"])
        if marker.event == "block_end":
            return self.look_around()
        return super().react(marker)
