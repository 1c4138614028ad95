"""What a conversion goes from and to, and what its ages mean at each end."""

from dataclasses import dataclass

from multistate.cli.run import BadInput, Run, needed
from multistate.labels.checks import as_positive

COUNTS = ("moves", "transitions")
EVENTS = ("moves", "rates")


@dataclass
class Route:
    """The options of `convert` that name the two measures, intervals and kinds of age."""

    kind: str
    target: str
    interval: float | None
    to_interval: float | None
    age_at: str | None
    to_age_at: str | None
    age_method: str = "average"

    def __post_init__(self) -> None:
        for name in ("interval", "to_interval"):
            if getattr(self, name) is not None:
                as_positive(getattr(self, name), name)
        if self.kind == "moves" and self.target != "rates":
            needed(self.to_interval, "--to-interval", "for the result; --interval is for the moves")
        if self.to_age_at is not None and not self.of_events:
            needed(self.age_at, "--age-at", "with --to-age-at")

    @property
    def counted(self) -> bool:
        return self.kind in COUNTS

    @property
    def of_events(self) -> bool:
        return self.kind in EVENTS

    @property
    def finds_rates(self) -> bool:
        """Whether probabilities are turned into rates, if only on the way to others."""
        further = self.target not in ("probabilities", "transitions")
        return not self.of_events and (further or self.to_interval is not None)

    @property
    def applies_rates(self) -> bool:
        """Whether given rates are made to act over an interval."""
        return self.of_events and self.target != "rates"

    def years(self) -> float:
        """The years that the table covers."""
        usual = {"moves": 1.0, "rates": self.to_interval}.get(self.kind)
        return float(needed(self.interval or usual, "--interval", "for this conversion"))

    def result_years(self) -> float:
        """The years that the result covers."""
        return self.to_interval or self.years()

    @property
    def table_ages(self) -> str | None:
        """When the table's ages are measured, if that is known."""
        return self.age_at or ("move" if self.of_events else None)

    @property
    def result_ages(self) -> str | None:
        """When the result's ages are measured, if that is known."""
        return self.to_age_at or (
            "move" if self.target == "rates" and self.table_ages else self.table_ages
        )

    def working_ages(self) -> str | None:
        """The ages at which the measure is converted: counts need those of their people."""
        if self.target not in COUNTS or self.table_ages == self.result_ages:
            return self.result_ages
        if self.result_ages == "move" or (self.table_ages, self.target) == ("move", "moves"):
            raise BadInput(
                f"--to {self.target} cannot go from age at the {self.table_ages} to age at the "
                f"{self.result_ages}. Use --to rates or --to probabilities."
            )
        return "start" if self.table_ages == "move" else self.table_ages

    def changes_ages(self) -> bool:
        """Whether the values are for other people once the ages are converted."""
        if self.table_ages != self.working_ages():
            return True
        cohorts = self.table_ages in ("start", "end")
        return cohorts and self.to_interval is not None and self.to_interval != self.years()

    def averages_ages(self) -> bool:
        """Whether each new age group is made from several old ones, and not just relabelled."""
        old, new = self.table_ages, self.working_ages()
        if old is None or "move" in (old, new):
            return old != new
        return self.to_interval is not None and self.to_interval != self.years()

    def guard_ages(self, run: Run, *, compared: bool) -> None:
        """Warn where ages may be mistaken. `compared` says that evidence is matched by age."""
        same_interval = self.to_interval in (None, self.interval)
        if self.table_ages is None and (self.target in EVENTS or not same_interval or compared):
            run.warn(
                "The table's ages are kept as they are, but a census's are usually at the end of "
                "the interval, years after the move. Give --age-at end, start or move."
            )
        elif self.to_age_at is not None:
            return
        elif self.table_ages == "move" and self.of_events and self.target not in EVENTS:
            run.warn(
                "The result is by age at the move, unlike a census. Give --to-age-at end or start "
                "for a census's ages, or --to-age-at move to keep these."
            )
        elif self.target == "moves" and self.table_ages in ("start", "end"):
            run.warn(
                f"The moves are by age at the {self.table_ages} of the interval, not at the move. "
                f"For a life table or projection use --to rates; or say --to-age-at {self.age_at}."
            )
