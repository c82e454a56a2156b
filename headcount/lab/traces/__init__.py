"""Audiences from files as people have them: logs of stays or of events, and counts over time.

Nothing is guessed in silence. Where two readings of a file would give different audiences,
loading stops and names the flag that decides; every row that is left out is reported.
"""

from headcount.lab.traces.hints import Columns
from headcount.lab.traces.load import load_audience

__all__ = ["Columns", "load_audience"]
