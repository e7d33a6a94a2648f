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
    is_binary: bool = False

    @classmethod
    def of(cls, record: Record) -> Self:
        known = record.background
        if known is None:
            return cls.given(record.arms, record.is_binary)
        return cls.given(
            record.arms,
            record.is_binary,
            known.outcome,
            known.treatment,
            known.event,
            known.horizon,
        )

    @classmethod
    def given(
        cls,
        arms: tuple[Any, Any],
        is_binary: bool,
        outcome: str | None = None,
        treatment: str | None = None,
        event: str | None = None,
        horizon: float | None = None,
    ) -> Self:
        if event is not None:
            outcome = f"{outcome or 'outcome'} = {event}"
        control, treated = (_arm(label, treatment) for label in arms)
        if treatment in (None, "treatment", "treated") and tuple(arms) == (0, 1):
            control, treated = cls.control, cls.treated
        if horizon is None:
            outcome = cls.outcome if outcome in (None, "outcome") else outcome
            return cls(
                outcome or "", control, treated, "rate" if is_binary else "mean", "", is_binary
            )
        measure, until = ("risk", "by") if is_binary else ("restricted mean time free", "up to")
        return cls(
            outcome or "the event",
            control,
            treated,
            measure,
            f" {until} time {horizon:g}",
            is_binary,
        )

    @property
    def quantity(self) -> str:
        """What each arm's mean is, such as "rate of death"."""
        return f"{self.measure} of {self.outcome}{self.horizon}"

    def effect(self, scale: str) -> str:
        contrast = {"difference": "Difference in the", "risk_ratio": "Ratio of the"}
        return f"{contrast.get(scale, 'Odds ratio of the')} {self.quantity}"


def _arm(label: Any, treatment: str | None) -> str:
    if isinstance(label, str) and (len(label.strip()) > 2 or treatment is None):
        return repr(label.strip())
    return f"{treatment or 'arm'} = {label}"
