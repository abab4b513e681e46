"""Figures of bounds. Values are `[boxes, points, channels]`; scalars have one point."""

from intervalprop.figures.charts import Ends, bounds, curves, parity
from intervalprop.figures.fields import Picture
from intervalprop.figures.panels import check_format

__all__ = ["Ends", "Picture", "bounds", "check_format", "curves", "parity"]
