"""What a report shows of a run, gathered as the blocks go by, in memory that does not grow with them."""

from edgewatch.workbench.sketch.sketch import Sketch

__all__ = ["Sketch"]
