"""The estimation's tuned numbers."""

SHORT_LAP = 0.25
"""From this p up, a lap is so short that the ledger's trials count as fresh."""
