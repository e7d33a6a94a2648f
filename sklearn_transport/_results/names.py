"""What to call the outcome, the arms and the effect."""

from dataclasses import dataclass
from typing import Any, Self

from .record import Record


@dataclass(frozen=True)
class Names:
    """The user's own names where there are any."""

    outcome: str = "the outcome"
    control: str = "control"
    treated: str = "treatment"
    measure: str = "mean"  # what an arm's mean is
    horizon: str = ""

    @classmethod
    def of(cls, record: Record) -> Self:
        known = record.background
        outcome, treatment = (None, None) if known is None else (known.outcome, known.treatment)
        if known is not None and known.event is not None:
            outcome = f"{outcome or 'outcome'} = {known.event}"
        control, treated = (_arm(label, treatment) for label in record.arms)
        if treatment is None and tuple(record.arms) == (0, 1):
            control, treated = cls.control, cls.treated
        if known is not None and known.horizon is not None:
            if known.estimand == "risk":
                return cls(
                    outcome or "the event", control, treated, "risk", f" by time {known.horizon:g}"
                )
            measure = "restricted mean time free"
            return cls(
                outcome or "the event", control, treated, measure, f" up to time {known.horizon:g}"
            )
        return cls(outcome or cls.outcome, control, treated, "rate" if record.is_binary else "mean")

    @property
    def quantity(self) -> str:
        """What each arm's mean is, such as "rate of death"."""
        return f"{self.measure} of {self.outcome}{self.horizon}"

    def effect(self, scale: str) -> str:
        contrast = {"difference": "Difference in the", "risk_ratio": "Ratio of the"}
        return f"{contrast.get(scale, 'Odds ratio for the')} {self.quantity}"


def _arm(label: Any, treatment: str | None) -> str:
    return repr(label.strip()) if isinstance(label, str) else f"{treatment or 'arm'} = {label}"
