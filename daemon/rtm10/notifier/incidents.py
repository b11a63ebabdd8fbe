"""Decides when a problem, and its end, are worth a message."""

from pydantic import BaseModel, Field

from rtm10.notifier.notices import Notice, Problem, problem_notice, recovery_notice

# How long a problem must stay away before its end is told, by the number of times that it has
# been told. A problem that flaps thus stays open, and gives no further message.
RECOVERY_DELAYS_S = (0.0, 0.0, 0.0, 900.0, 3600.0, 4 * 3600.0)
FORGET_S = 86400.0  # After so long an absence, a problem that returns counts as new.


class Incident(BaseModel):
    """The course of one problem. The times are not stored, so a restart only delays a message."""

    told: Problem | None = None  # Until its end has been told too.
    times_told: int = Field(0, ge=0)
    present_s: float = Field(0.0, exclude=True)  # Short absences do not reset it.
    absent_s: float = Field(0.0, exclude=True)

    @property
    def is_over(self) -> bool:
        """Whether nothing of it need be remembered."""
        recent = self.times_told and self.absent_s < FORGET_S
        return not (self.told or self.present_s or recent)

    def advance(
        self, problem: Problem | None, step_s: float, after_s: float, now_s: float
    ) -> Notice | None:
        """Note that the problem was there, or not, for `step_s`. Return what to tell."""
        if problem is None:
            return self._absent(step_s, after_s, now_s)
        self.present_s, self.absent_s = self.present_s + step_s, 0.0
        if self.told is None and self.present_s >= after_s:
            self.times_told += 1
        elif self.told is None or problem.rank >= self.told.rank:
            return None
        self.told = problem
        delay_s = self._recovery_delay_s
        return problem_notice(problem, now_s, delay_s if delay_s > after_s else 0)

    def _absent(self, step_s: float, after_s: float, now_s: float) -> Notice | None:
        self.absent_s += step_s
        if self.absent_s < max(after_s, self._recovery_delay_s):
            return None
        ended, self.told, self.present_s = self.told, None, 0.0
        return recovery_notice(ended, now_s - self.absent_s) if ended else None

    @property
    def _recovery_delay_s(self) -> float:
        return RECOVERY_DELAYS_S[min(self.times_told, len(RECOVERY_DELAYS_S) - 1)]
