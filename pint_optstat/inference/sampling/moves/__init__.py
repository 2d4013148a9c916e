"""Moves, one file each. A line here registers one, and each is offered what the earlier ones do not cover."""

# isort: off
from . import grid as grid
from . import grid_population as grid_population
from . import ensemble as ensemble
from . import white as white
from . import population as population
