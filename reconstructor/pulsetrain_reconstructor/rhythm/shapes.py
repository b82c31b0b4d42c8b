"""Groups beats by shape, keeps track of the patient's normal one, and describes each beat against it.

A beat is measured once its T wave is in. It is described two seconds later, when its neighbours are known too.
"""

import math
from typing import Any

import numpy as np

from pulsetrain_reconstructor.jit import kernel
from pulsetrain_reconstructor.rhythm.activity import TICKS
from pulsetrain_reconstructor.rhythm.waves import (
    FORMS,
    LENGTH,
    P_END,
    PEAK,
    QRS,
    QRS_END,
    P,
    compare,
    covariance,
    form,
    measure,
    spikes,
    unlike,
)

DELAY_S = 2
CONTEXT_S = 5  # around the second that is judged
GROUPS = 10
_SHIFTS = 12  # half ticks each way: the detector may settle on the R wave or on the S
_ALIKE = 0.9  # concordance, which is correlation less any difference in size
_FOLLOWED = 16  # beats, in a group's running means
_REMEMBERED = 200  # beats, in its weight
_LONGEST_S = 1.8  # of the interval after a beat, which must be known by the time that it is described
_RACING_S = 0.42
_USUAL = 9  # intervals, in the median that a beat is early or late against

# A beat's own measures: its form, then how that and its group's differ from the normal beat's, then these.
_UNLIKE, _UNLIKE_PREVIOUS, _UNLIKE_GROUP = range(3 * FORMS, 3 * FORMS + 3)
_MEASURES = _UNLIKE_GROUP + 30
_NEIGHBOURS = (FORMS, FORMS + 1, FORMS + 4, 8, _UNLIKE, _UNLIKE_PREVIOUS, _UNLIKE_GROUP)  # theirs that count
FEATURES = _MEASURES + 2 * len(_NEIGHBOURS) + 9
SUMMARY = 9  # of the beats around a second

BEAT = np.dtype(
    [
        ("sample", "i8"),
        ("half_tick", "i8"),
        ("gap_at", "i8"),
        ("quiet", "i8"),
        ("group", "i8"),  # the second in which its group began
        ("time", "f8"),  # s, after aligning it with its group
        ("interval", "f4"),  # 0 after a gap
        ("usual", "f4"),  # the interval between normal beats
        ("irregular", "f4"),  # how far from that they have lately been, as a share
        ("p_match", "f4"),  # the correlation of its P wave with its group's
        ("normal_match", "f4"),  # and of its QRS with the normal beat's
        ("familiar", "f4"),  # 0 to 1: it has a common shape that comes on time, and is not racing
        ("measures", "f4", _MEASURES),
    ]
)
# The traits are running means over a group's beats.
_EARLY, _LATE, _REPEATS, _P_MATCH, _SPIKE, _UNSTEADY, _MISFIT, _SCATTER = range(8)
GROUP = np.dtype(
    [("name", "i8"), ("count", "f4"), ("weight", "f4"), ("width", "f4"), ("traits", "f4", 8), ("wave", "f4", LENGTH)]
)
HEART = np.dtype(
    [
        ("measured", "i8"),  # beats, from the start of the array
        ("described", "i8"),
        ("normal", "i8"),  # groups
        ("latest", "i8"),
        ("normal_time", "f8"),  # of the latest beat that looked normal,
        ("since_normal", "i8"),  # and the beats since
        ("pushed", "i8"),
        ("usual", "f4", _USUAL),
        ("means", "f4", 2),  # of all intervals, lately and for long
        ("irregular", "f4"),
        ("scatter", "f4"),  # how badly the last beats fitted their groups
        ("previous", "f4", LENGTH),
    ]
)
WORK = (4, LENGTH + _SHIFTS + 1)


@kernel(inline="always")
def _place(work: Any, shift: int) -> Any:
    """The beat's wave, read so many half ticks later."""
    return work[(shift + _SHIFTS) & 1, (shift + _SHIFTS) >> 1 :]


@measure
def _align(work: Any, wave: Any) -> tuple[float, int]:
    """The best concordance of the beat's QRS with this one, and the shift that gives it."""
    own, best, best_shift = covariance(wave[QRS:], wave[QRS:], QRS_END - QRS), -1.0, 0
    for shift in range(-_SHIFTS, _SHIFTS + 1):
        shared = covariance(_place(work, shift)[QRS:], wave[QRS:], QRS_END - QRS)
        likeness = 2 * shared / (abs(own) + abs(work[2, shift + _SHIFTS]) + 10)
        if likeness > best:
            best, best_shift = likeness, shift
    return best, best_shift


@measure
def _choose(work: Any, groups: Any, name: int) -> tuple[int, float, int]:
    """The beat's group, its likeness and its shift. A new one replaces the lightest.

    The last row of `work` is left with its likeness to each group.
    """
    chosen, lightest, best, fit, shift = -1, 0, 0.0, 0.0, 0
    for index in range(GROUPS):
        if groups[index].weight < groups[lightest].weight:
            lightest = index
        if groups[index].count:
            likeness, at = _align(work, groups[index].wave)
            work[3, index] = likeness
            score = likeness + 0.012 * math.log(groups[index].weight + 1)  # so that twins of a group starve
            # A group of very like beats takes only such, or a slightly odd shape would drag it along.
            scatter = math.exp(groups[index].traits[_SCATTER]) - 0.02
            if likeness > max(_ALIKE, 0.965 - 3 * scatter) and score > best:
                chosen, best, fit, shift = index, score, likeness, at
    if chosen >= 0:
        return chosen, fit, shift
    group = groups[lightest]
    group.name, group.count, group.weight = name, 0, 0
    work[3, lightest] = 0
    for at in range(LENGTH):
        group.wave[at] = _place(work, 0)[at]
    for at in range(len(group.traits)):
        group.traits[at] = 0
    return lightest, _ALIKE - 0.1, 0


@measure
def _normal(groups: Any) -> int:
    """The normal beat is common, narrow, on time, and follows a P wave."""
    normal, best = 0, -math.inf
    for index in range(GROUPS):
        group = groups[index]
        early = max(min(group.traits[_EARLY] - group.traits[_LATE], 0), -0.7)
        score = math.log(group.weight + 0.01) - 4 * max(group.width, -0.1) + 3 * early + group.traits[_P_MATCH]
        if group.count and score > best:
            normal, best = index, score
    return normal


@measure
def _median(values: Any, count: int) -> float:
    for at in range(count):
        below = 0
        for other in range(count):
            below += values[other] < values[at] or (values[other] == values[at] and other < at)
        if below == count // 2:
            return float(values[at])
    return 0.8


@measure
def _ratio(interval: float, usual: float) -> float:
    return max(min(math.log(interval / usual), 1), -1.5) if interval > 0 and usual > 0 else 0.0


@measure
def _keep_time(heart: Any, beat: Any, looks_normal: bool) -> None:
    """Follow the interval between normal beats. An odd beat between two leaves their span at twice that."""
    if beat.interval:
        for at, count in enumerate((8, 128)):
            heart.means[at] += (beat.interval - heart.means[at]) / (count if heart.means[at] else 1)
    heart.since_normal += 1 if beat.interval else _USUAL
    if looks_normal:
        if heart.since_normal <= 2:
            span = (beat.time - heart.normal_time) / heart.since_normal
            if heart.since_normal == 1 and heart.pushed:
                heart.irregular += (min(abs(_ratio(span, beat.usual)), 0.2) - heart.irregular) / 24
            heart.usual[heart.pushed % _USUAL] = span
            heart.pushed += 1
        heart.normal_time, heart.since_normal = beat.time, 0


@measure
def _learn(groups: Any, index: int, wave: Any, traits: Any, share: float) -> None:
    group = groups[index]
    group.count += 1
    for at in range(len(traits)):
        if at != _LATE:
            group.traits[at] += (traits[at] - group.traits[at]) / min(group.count, _FOLLOWED)
    for at in range(LENGTH):
        group.wave[at] += (wave[at] - group.wave[at]) / min(group.count, _FOLLOWED)
    if group.count > 3:  # noise makes many groups, and must not wear the others away
        for other in range(GROUPS):
            groups[other].weight *= 1 - share / _REMEMBERED
    group.weight += share


@measure
def _measure(ticks: Any, origin: int, fs: float, beats: Any, groups: Any, heart: Any, work: Any) -> None:
    beat, before = beats[heart.measured], beats[max(heart.measured - 1, 0)]
    out, start = beat.measures, beat.half_tick - 2 * (origin + PEAK) - _SHIFTS
    for at in range(2 * work.shape[1]):
        work[at & 1, at >> 1] = 0.5 * ticks[0, (start + at) >> 1] + 0.5 * ticks[0, (start + at + 1) >> 1]
    for shift in range(-_SHIFTS, _SHIFTS + 1):
        part = _place(work, shift)[QRS:]
        work[2, shift + _SHIFTS] = covariance(part, part, QRS_END - QRS)
    index, fit, shift = _choose(work, groups, int(beat.sample / fs))
    group, normal, wave = groups[index], groups[heart.normal], _place(work, shift)
    beat.group, beat.time = group.name, beat.sample / fs + shift / (2 * TICKS)
    follows = heart.measured > 0 and before.sample > beat.gap_at
    beat.interval = min(max(beat.time - before.time, 0.1), 3.0) if follows else 0.0
    beat.usual = _median(heart.usual, min(heart.pushed, _USUAL)) if heart.pushed else beat.interval

    total = common = punctual = 0.0
    for other in range(GROUPS):
        total += groups[other].weight
    for other in range(GROUPS):  # the normal beat may have several shapes
        if groups[other].weight > 0.3 * total:
            common = max(common, work[3, other])
        on_time = groups[other].traits[_EARLY] > max(groups[other].traits[_LATE] - 0.08, -0.25)
        if groups[other].weight > 0.1 * total and on_time:
            punctual = max(punctual, work[3, other])
    form(wave, out)
    form(normal.wave, work[3])
    form(group.wave, out[2 * FORMS :])
    group.width = (out[2 * FORMS] + out[2 * FORMS + 1]) / 2
    for at in range(FORMS):
        out[FORMS + at] = out[at] - work[3, at]
        out[2 * FORMS + at] -= work[3, at]
    out[4] = 0  # the gain says nothing of the beat
    likeness, at = _align(work, normal.wave)
    beside = _place(work, at)
    correlation = compare(beside, normal.wave, QRS, QRS_END, 0)[0]
    p_match = compare(wave, group.wave, P, P_END, 3)[0] if group.count else 0.0
    beat.p_match, beat.normal_match, beat.irregular = p_match, correlation, heart.irregular
    (spike, tip, lead), early = spikes(ticks, (beat.half_tick >> 1) - origin), _ratio(beat.interval, beat.usual)

    if follows:
        latest = groups[heart.latest]
        latest.traits[_LATE] += (early - latest.traits[_LATE]) / max(min(latest.count, _FOLLOWED), 1)
    unsteady = math.log(abs(_ratio(beat.interval, before.interval)) + 0.01) + 3
    repeats = 1.0 * (index == heart.latest)
    traits = (early, 0.0, repeats, p_match, spike, unsteady, unlike(likeness), unlike(fit))
    # However long a ventricular tachycardia lasts, it must not become the normal beat.
    racing = 0 < beat.interval < 0.6 and correlation < 0.8 and group.width > normal.width + 0.1 and normal.weight > 8
    _learn(groups, index, wave, traits, 0.01 if racing else 1.0)
    steady_race = 0 < beat.interval < _RACING_S and group.traits[_UNSTEADY] < 0.3
    beat.familiar = 0.0 if steady_race else max(min(-1.6 - min(unlike(punctual), unlike(correlation) + 0.8), 1), 0)
    beat.familiar *= max(min(2 + early / (0.08 + 3 * heart.irregular), 1), 0)  # unless it is early beyond chance
    heart.scatter += (unlike(fit) + 3 - heart.scatter) / 5
    rest = (
        unlike(likeness),
        unlike(_align(work, heart.previous)[0]),
        unlike(fit),
        unlike(correlation),
        unlike(compare(beside, normal.wave, QRS, QRS_END, 2)[0]),
        unlike(compare(beside, normal.wave, QRS, LENGTH, 0)[0]),
        compare(beside, normal.wave, QRS_END, LENGTH, 4)[0],
        compare(beside, normal.wave, P, P_END, 3)[0],
        p_match,
        spike,
        math.log(min(group.count, 30.0)),
        math.log(group.weight / (total + 1) + 0.003),
        np.float64(normal.traits[_MISFIT]),
        np.float64(normal.traits[_P_MATCH]),
        math.log(heart.irregular + 0.01) + 3,
        _ratio(beat.interval, heart.means[0]),
        _ratio(beat.interval, heart.means[1]),
        unlike(common),
        unlike(punctual),
        1.0 * (index == heart.normal),
        np.float64(heart.scatter),
        tip,
        lead,
        math.log(min(heart.pushed, 16) + 1),
    )
    for at in range(len(rest)):
        out[_UNLIKE + at] = rest[at]
    for at in range(len(traits)):
        out[_UNLIKE + len(rest) + at] = group.traits[at]
    for at in range(LENGTH):
        heart.previous[at] = wave[at]
    _keep_time(heart, beat, correlation > 0.85 or index == heart.normal)
    heart.normal, heart.latest = _normal(groups), index
    heart.measured += 1


@measure
def _describe(beats: Any, index: int, measured: int, known: int, fs: float, out: Any) -> None:
    beat = beats[index]
    for at in range(_MEASURES):
        out[at] = beat.measures[at]
    for side, other in enumerate((index - 1, index + 1)):
        neighbour = beats[other if 0 <= other < measured else index]
        for at in range(len(_NEIGHBOURS)):
            out[_MEASURES + side * len(_NEIGHBOURS) + at] = neighbour.measures[_NEIGHBOURS[at]]
    after = _LONGEST_S
    if index + 1 < known:
        after = min((beats[index + 1].sample - beat.sample) / fs, after)
    earlier = beats[index - 1].interval if index else 0.0
    later = beats[index + 2].interval if index + 2 < measured else 0.0
    timing = (
        _ratio(beat.interval, beat.usual),
        _ratio(after, min(beat.usual, _LONGEST_S)),
        _ratio(earlier, beat.usual),
        _ratio(later, beat.usual),
        _ratio((beat.interval + after) / 2, beat.usual) * (beat.interval > 0),
        _ratio(beat.interval, earlier),
        _ratio(after, beat.interval),
        _ratio(beat.interval, 0.8),
        _ratio(after, 0.8),
    )
    for at in range(len(timing)):
        out[FEATURES - len(timing) + at] = timing[at]


@measure
def _summarize(beats: Any, measured: int, since: int, out: Any) -> None:
    """How many beats there lately were, and how well they fit: their mean, and the best of them."""
    count, first = 0, measured
    while first and beats[first - 1].half_tick >= since:
        first -= 1
    for index in range(first, measured):
        beat = beats[index]
        count += 1
        change = abs(_ratio(beat.interval, beats[index - 1].interval)) if index > first else 0.0
        values = beat.measures
        means = values[_UNLIKE], values[_UNLIKE_PREVIOUS], values[_UNLIKE_GROUP], values[0], values[FORMS], values[8]
        for at in range(len(means)):
            out[at] += (means[at] - out[at]) / count
        out[6] += (change - out[6]) / count
        out[7] = min(out[7], values[_UNLIKE])
    out[8] = count / 5


@measure
def describe(
    ticks: Any,
    origin: int,
    ends: Any,
    fs: float,
    beats: Any,
    groups: Any,
    hearts: Any,
    work: Any,
    features: Any,
    summaries: Any,
    counts: Any,
) -> None:
    """For each second that `ends`, in half ticks: `features` of the beats now due, how many that makes, and a summary.

    Only what is known by that second's end is used, though the arrays may hold more.
    """
    heart, done, known = hearts[0], 0, 0
    for step in range(len(ends)):
        now = ends[step]
        while known < len(beats) and beats[known].half_tick <= now - 40:
            known += 1
        while heart.measured < known and beats[heart.measured].half_tick + 2 * (LENGTH - PEAK + 2) + _SHIFTS < now:
            _measure(ticks, origin, fs, beats, groups, heart, work)
        while heart.described < known and beats[heart.described].half_tick < now - 2 * TICKS * DELAY_S:
            _describe(beats, heart.described, heart.measured, known, fs, features[done])
            heart.described += 1
            done += 1
        counts[step] = done
        _summarize(beats, heart.measured, now - 2 * TICKS * CONTEXT_S, summaries[step])
