"""How much of a changing thing a client has seen."""

import secrets


class Cursor:
    """Counts changes. A mark from another Cursor, as after a restart, is never taken for ours."""

    def __init__(self) -> None:
        self.changes = 0
        self._token = secrets.token_hex(6)

    def __str__(self) -> str:
        return f"{self._token}.{self.changes}"

    def seen_by(self, mark: str) -> int:
        """The changes that a client with this mark has had. 0 if it is not one of ours."""
        token, _, number = mark.partition(".")
        ours = token == self._token and number.isascii() and number.isdigit() and len(number) < 20
        return int(number) if ours and int(number) <= self.changes else 0
