"""An analysis: its settings, its steps, and the result with its verdict."""
