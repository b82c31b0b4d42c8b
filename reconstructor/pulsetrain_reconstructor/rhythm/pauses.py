"""Long intervals. They need no network, so they are told without its delay."""

from dataclasses import dataclass

from pulsetrain_reconstructor.rhythm.activity import Mark
from pulsetrain_reconstructor.rhythm.episodes import Book

BEAT_LENGTH_S = 0.8  # the most of an interval that the beats at its ends can keep from being quiet
_NO_BEATS_S = 5


@dataclass
class Pauses:
    beat: int = -1  # the latest, or the end of a gap
    told_until: int = -1
    restless: int = 0  # seconds of oscillation, less two for each second without

    def follow(self, book: Book, mark: Mark, pause_s: float) -> None:
        if mark.gap_at > self.beat:  # a gap is never a pause
            self.beat = mark.gap_at
            book.end("pause", "no_beats")
        if not mark.is_beat:
            self.restless = min(self.restless + 1, _NO_BEATS_S) if mark.restless else max(self.restless - 2, 0)
        if book.lasts("vf"):
            self.beat = mark.sample
            book.end("pause", "no_beats")
        elif mark.sample - self.beat >= pause_s * book.fs:
            self._without_beats(book, mark, pause_s)
        if mark.is_beat:
            self.beat = mark.sample
            book.end("pause", "no_beats")

    def _without_beats(self, book: Book, mark: Mark, pause_s: float) -> None:
        """A long interval is a pause only if the trace lay quiet: otherwise a beat may have been missed."""
        since = max(self.beat, min(mark.blind_until, mark.sample))
        untold = max(self.beat, self.told_until)
        if since > untold:
            book.note("unreadable", untold, since)
            self.told_until = since
        seconds, quiet_s = (mark.sample - since) / book.fs, mark.quiet / book.fs
        if seconds < pause_s:
            return
        # Before the first beat the start of the silence is unknown, but it was no later than the first sample.
        if not self.restless and quiet_s >= min(seconds - BEAT_LENGTH_S, pause_s):
            self.told_until = mark.sample
            book.end("no_beats")
            book.note("pause", since, mark.sample)
        elif seconds >= _NO_BEATS_S and not book.lasts("unreadable"):
            book.note("no_beats", since, mark.sample)
