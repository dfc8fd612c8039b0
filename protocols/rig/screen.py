"""Screen geometry. Positions are pixels from the centre, with y up."""

from pydantic import Field

from protocols.settings import Settings

_TAN_ONE_DEGREE = 0.017455064928217585  # Written out, since the last bit of `math.tan` depends on the system.


class Screen(Settings):
    """The participant's monitor. The defaults describe the monitor of Zhao et al."""

    width_px: int = Field(1366, ge=320, le=16384)
    """The horizontal resolution."""
    height_px: int = Field(768, ge=240, le=16384)
    """The vertical resolution."""
    width_cm: float = Field(41.0, ge=5, le=1000)
    """The width of the picture, measured with a ruler. Pixels are taken to be square."""
    distance_cm: float = Field(64.0, ge=10, le=1000)
    """The distance from the eyes to the centre of the screen."""
    refresh_hz: float = Field(75.0, ge=20, le=1000)
    """The refresh rate that the monitor is set to."""
    index: int = Field(0, ge=0, le=16)
    """Which monitor the participant sees, counted from 0."""
    fullscreen: bool = True
    """Fill the whole screen. In a window the timing is worse, and the tracker's coordinates do not fit."""

    @property
    def mm_per_px(self) -> float:
        return 10 * self.width_cm / self.width_px

    @property
    def px_per_deg(self) -> float:
        """The pixels in one degree of visual angle, at the centre of the screen."""
        return 10 * self.distance_cm * _TAN_ONE_DEGREE / self.mm_per_px
