"""The former home of `as_plant` and `tracking_loop`."""

from peakgain.models.plant.assembly import as_plant, tracking_loop

__all__ = ["as_plant", "tracking_loop"]
