"""How large a setting may be, wherever it is given. No real one comes near."""

MAX_TEXT = 4096
"""Characters in one value."""
MAX_ITEMS = 20_000
"""Items in one list, and in all the lists of a file."""
MAX_LINEUPS = 1000
