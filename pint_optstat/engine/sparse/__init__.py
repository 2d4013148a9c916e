"""Shortcuts for columns that touch few TOAs, such as DMX and band noise."""
