"""What a tuned design's `origin` keeps of its tuning."""

from pydantic import BaseModel, ConfigDict, ValidationError

from hwisac.errors import InputError
from hwisac.methods.designs import Design


class Tuning(BaseModel):
    """Margins are as fresh readings gave them, on the worst tone."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    margins_db: dict[str, float]
    before_db: dict[str, float]
    target_db: float  # the power on the target, over the model's
    position_bound_mm: float  # by the model
    cost_db: float  # that bound over the one that the design had
    changed_codes: int
    readings: int


def tuning_of(design: Design) -> Tuning | None:
    """What `tune` measured and what it cost, or None for a design that was not tuned."""
    try:
        return Tuning.model_validate(design.origin["tuned"]) if "tuned" in design.origin else None
    except ValidationError:
        raise InputError("The design's record of its tuning is damaged. Tune it again.") from None
