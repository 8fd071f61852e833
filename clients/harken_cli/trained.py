"""What `harken models show` tells of a model that Harken trained."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harken import ModelError

if TYPE_CHECKING:
    from harken.acoustic.folder import ModelCard


def trained_card(folder: Path) -> "ModelCard | None":
    from harken.acoustic.folder import read_folder

    # A backend may load a folder of another kind, even one with a model.json of its own.
    with suppress(ModelError):
        return read_folder(folder).card
    return None


def training_facts(card: "ModelCard") -> dict[str, Any]:
    """The settings that have a flag, the passes, and the last held-out value of each measure."""
    tuned = {"lm_weight", "word_penalty", "beam", "word_beam", "max_active"}
    held_out = {
        f"held_out_{point.measure}": point.held_out
        for point in card.curve
        if point.held_out is not None
    }
    return {**card.tuning.model_dump(include=tuned), "passes": len(card.curve), **held_out}
