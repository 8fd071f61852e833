"""When a batch tries a call again."""

import time

PAUSES = (0.2, 0.5, 1.0, 2.0, 4.0)
"""Seconds before each further try."""
BUSY_SECONDS = 300.0
"""How long a full server is waited for."""


class Retries:
    """Once one call has given up, the others do so at once, until any succeeds."""

    def __init__(self) -> None:
        self.hopeless = False

    def pause(self, error: Exception, tries: int, since: float, repeatable: bool) -> float | None:
        """None to give up. A call that is not `repeatable` may have changed a stored profile."""
        busy = getattr(error, "busy", False)
        if self.hopeless or not (busy or (repeatable and getattr(error, "transient", False))):
            return None
        if time.monotonic() - since > BUSY_SECONDS if busy else tries >= len(PAUSES):
            self.hopeless = True
            return None
        return PAUSES[min(tries, len(PAUSES) - 2 if busy else tries)]
