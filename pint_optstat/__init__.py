"""From par and tim files to the optimal statistic for a gravitational-wave background.

The public names are those of `__init__.pyi`. They load on first use, so that importing the package is quick.
"""

import lazy_loader

__version__ = "0.6.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
