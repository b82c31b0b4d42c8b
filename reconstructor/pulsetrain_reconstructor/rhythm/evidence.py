"""Turns a noisy score into a state that holds, by Page's cumulative sum."""

from dataclasses import dataclass


@dataclass
class Evidence:
    holds: bool = False
    against: float = 0.0  # what has lately spoken against the present state
    first: int = 0  # of the stretch that holds, or that may come to
    last: int = 0

    def add(self, score: float, first: int, last: int, to_begin: float, to_end: float) -> None:
        """Take the score of the samples from `first` to `last`. A change is dated to where its evidence began."""
        if not self.holds and not self.against:
            self.first = first
        self.against = max(self.against + (-score if self.holds else score), 0.0)
        if self.against >= (to_end if self.holds else to_begin):
            self.holds, self.against = not self.holds, 0.0
        if self.holds and not self.against:
            self.last = last

    def forget(self) -> None:
        self.holds, self.against = False, 0.0
