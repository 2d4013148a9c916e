"""One file a statistic: its numerics, typed result, options, summary and figure.

The command line reads the options from these files, so they import what is slow only where they use it.
"""

import sys

from .moved import EarlierNames

sys.meta_path.append(EarlierNames())
