"""Text as people save it: lines in any encoding, TOML, and tables of numbers."""
