"""How a long job says where it is."""

from typing import Final


class Progress:
    """Tells nobody. Its methods may be called from any thread."""

    def begin(self, stage: str, total: int | None = None) -> None:
        """Start the next stage, of `total` steps if that is known."""

    def advance(self, steps: int = 1) -> None:
        """Count steps of the present stage as done."""


SILENT: Final = Progress()
