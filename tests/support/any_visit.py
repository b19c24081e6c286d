"""A drawn motor course, worked by a restless experimenter, with only the wire to judge it by."""

import re
import shutil
from dataclasses import dataclass, field

import numpy as np

from tests.support import files, motor, sessions
from thetalock.model.errors import InputError
from thetalock.session.guide import CANCEL, Reply

# Each part of the course has its own number of electrical pulses, by which its arming is known.
SIGNS = {"before": 3, "intervention": 1, "after": 2}
MISHAPS = ("stop", "repeat", "repeat", "repeat", "skip", "close", "kill")
# Wassermann 1998, by rate, for 100 to 130 % of the resting threshold.
LONGEST_S = {
    1: (1800, 1800, 360, 50),
    5: (10, 10, 10, 10),
    10: (5, 5, 4.2, 2.9),
    20: (2.05, 1.6, 1.0, 0.55),
    25: (1.28, 0.84, 0.4, 0.24),
}


def draw_protocol(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    def condition(when, tms):
        return motor.SINGLE | {"tms": tms, "electrical": {"pulses": SIGNS[when], "rate_hz": 100}}

    pulses, rate_hz = pick((1, 10), (1, 10), (3, 100), (3, 50), (5, 50), (8, 10), (12, 20))
    length_s = (pulses - 1) / rate_hz
    interval_s = round(length_s + pick(0.16, 0.46, 1.0, 1.0, 2.0, 5.0), 2)
    level = pick(*({"percent_of_threshold": p} for p in (70, 80, 100, 120)), {"tms_percent": 75})
    count = int(rng.integers(4, 8) if interval_s > 2 else rng.integers(6, 30))
    treat = {"conditions": ["treat"], "when": "intervention"}
    free = {"muscle_state": "any"}
    intervention = pick(
        motor.series(count, interval_s=[interval_s] * 2, read_outs=[]) | treat | free,
        motor.series(count, interval_s=[interval_s] * 2, read_outs=[]) | treat | free,
        {"kind": "stimulation", "seconds": count * interval_s} | treat | free,
        files.blocks("fixation", count, ["treat"], **free) | {"when": "intervention"},
    )
    own = {"pulses": pulses, "rate_hz": rate_hz}
    entry = own | {"interval_s": interval_s, "stimuli": count, "max_percent_of_threshold": 130}
    probe_s = [max(interval_s, 1.1), max(interval_s, 1.1) + 0.2]
    return {
        "safety": {
            "min_interval_s": interval_s,
            "max_tms_pulses": count * pulses + pick(12, 30, 30, 400),
            "max_percent_of_threshold": 130,
            "max_electrical_ma": 5,
            "max_electrical_pulses": 2000,
            "approved": pick(None, [entry | {"approval": "A1"}]),
        },
        "intensity": {"tms_percent": None, "threshold": "motor", "electrical_ma": 1},
        "motor": {"muscles": ["APB"]},
        "tasks": {"fixation": {"before_s": [0.2, 0.3], "wait_s": interval_s + 1, "after_s": 0.1}},
        "conditions": {
            "treat": condition("intervention", own | level),
            **{w: condition(w, {"percent_of_threshold": 120}) for w in ("before", "after")},
        },
        "stages": [
            {"kind": "motor-threshold", "pulses": 8, "interval_s": 1.1},
            motor.series(4, ["before"], when="before", interval_s=probe_s),
            intervention,
            motor.series(4, ["after"], when="after", interval_s=probe_s),
        ],
    }, count


@dataclass
class Arming:
    words: str
    tms: list = field(default_factory=list)  # time, % of output, and resting threshold

    @property
    def when(self):
        pulses = re.search(r"Electrical: (?:single|bursts of (\d))", self.words)
        return pulses and next(w for w, n in SIGNS.items() if n == int(pulses[1] or 1))


class Day:
    def __init__(self, folder, seed):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        self.changes, self.planned = draw_protocol(self.rng)
        stages = self.changes.pop("stages")
        self.protocol = motor.write_protocol(folder, *stages, **self.changes)
        confirm = {"tms": "trigger", "tms_mask": 1} if seed % 2 else {}
        amplifier = {"rate_hz": 500, "chunk_ms": 8}
        self.rig = motor.write_rig(folder, ["APB"], amplifier=amplifier, confirm=confirm)
        self.armings, self.mishaps, self.threshold = [], [], None
        self._offset_s, self.ended_well = 0.0, False

    def work(self):
        """Returns whether the protocol was accepted."""
        try:
            session = self._begin(resume=False)
        except InputError:
            return False
        next_s = session.link.now() + self.rng.exponential(8)
        while not session.over:
            sessions.run_until(session, lambda: session.link.now() > next_s, self._answer)  # noqa: B023
            if not session.over and session.visit:
                session = self._mishap(session)
            rest_s = self.rng.exponential(8) if len(self.mishaps) < 7 else np.inf
            next_s = session.link.now() + rest_s
        self.ended_well = session.error is None
        return True

    def _begin(self, resume):
        session = sessions.begin(self.protocol, self.rig, self.folder, attended=True, resume=resume)
        while not session.visit:
            session.step()
        session.backend._recorder._flush_s = 0.25  # as on the real clock
        box = session.backend.host._box

        def write(lines):
            if lines & ~box.lines & 1:
                at_s = session.link.now() + self._offset_s
                self.armings[-1].tms.append((at_s, session.visit.dials["tms"], self.threshold))
            box.lines = lines

        box.write = write
        return session

    def _answer(self, prompt):
        if prompt.arms:
            self.armings.append(Arming(prompt.text))
        if found := re.match(r"The threshold is ([\d.]+) %", prompt.text):
            self.threshold = float(found[1])
        if prompt.field:
            self.threshold = 50.0
            return Reply(prompt.choices[0], self.threshold)
        choices = [
            c for c in prompt.choices if c not in ("End the visit", CANCEL) and "Type" not in c
        ]
        choice = choices[-1] if "End the visit" in prompt.choices else choices[0]
        return Reply(choice, reason="as drawn")

    def _mishap(self, session):
        self.mishaps.append(mishap := MISHAPS[self.rng.integers(len(MISHAPS))])
        if mishap == "stop":
            session.stop()
        elif mishap == "skip":
            session.skip("as drawn")
        elif mishap == "repeat":  # of any step that the console would offer
            offered = [*session.visit.progress.states, *[s.number for s in [session.current] if s]]
            session.repeat(int(self.rng.choice(offered or [0])), "as drawn")
        else:
            path, now_s = session.visit.path, session.link.now()
            flushed = shutil.copy(path, self.folder / "flushed")
            session.close()
            if mishap == "kill":
                shutil.copy(flushed, path)
            session = self._begin(resume=True)
            self._offset_s += now_s + 0.5 - session.link.now()
        return session


def stimuli_of(pulses, apart_s):
    """Pulses in groups that each begin the least interval after the one before."""
    groups = []
    for pulse in pulses:
        if not groups or pulse[0] >= groups[-1][0][0] + apart_s - 1e-6:
            groups.append([])
        groups[-1].append(pulse)
    return groups


def check_announced(arming, apart_s):
    words, groups = arming.words, stimuli_of(arming.tms, apart_s)
    if not arming.when:
        first, highest = map(float, re.search(r"from (\d+) up to (\d+) %", words).groups())
        assert [level for _, level, _ in arming.tms[:1]] in ([], [first])
        assert all(len(group) == 1 and group[0][1] <= highest for group in groups)
        return
    shape = r"single pulses|(?:bursts|trains) of (\d+) pulses at (\d+) Hz"
    pattern = rf"TMS: (?:{shape}), at (\d+) %.*?up to (\d+)"
    count, rate_hz, level, most = (int(each or 1) for each in re.search(pattern, words).groups())
    assert len(arming.tms) <= most
    assert {each for _, each, _ in arming.tms} <= {level}
    rests = re.search(r"(\d+) trains?, .* and the rest of", words)  # which follow the whole ones
    whole = groups[:-1][: int(rests[1]) if rests else None]  # a Stop may cut the last one short
    assert all(len(group) == count for group in whole)
    for group in groups:
        assert len(group) <= count
        assert np.allclose(np.diff([at_s for at_s, *_ in group]), 1 / rate_hz, atol=1e-3)
    if paced := re.search(r"trials, ([\d.]+)(?: to ([\d.]+))? s apart", words):
        gaps_s = np.diff([group[0][0] for group in groups])
        assert (gaps_s >= float(paced[1]) - 1e-6).all()
        assert (gaps_s <= float(paced[2] or paced[1]) + 0.01).all(), gaps_s


def check_trains(stimuli):
    """Every stretch of whole stimuli, one by one. A short burst alone is left to its limits."""

    def share(pulse):
        return 100 * (pulse[1] - 0.5) / pulse[2] if pulse[2] else 100

    for first in range(len(stimuli)):
        for last in range(first, len(stimuli)):
            stretch = stimuli[first : last + 1]
            if last > first and stretch[-1][0][0] - stretch[-2][-1][0] >= 5:
                break
            pulses, onsets_s = [p for each in stretch for p in each], [s[0][0] for s in stretch]
            bursts = all(len(each) <= 5 for each in stretch)
            apart = (np.diff(onsets_s) >= 0.999).all()
            assert apart or sum(len(each) > 1 for each in stretch) < 2 or last > first + 1
            percent = max(map(share, pulses))
            if bursts and (last == first or (apart and percent < 100)):
                continue
            rate_hz = (len(pulses) - 1) / (pulses[-1][0] - pulses[0][0])
            if bursts:
                rate_hz = (len(pulses) - len(stretch[-1])) / (onsets_s[-1] - onsets_s[0])
            if rate_hz >= 1:
                row = next(row for top, row in LONGEST_S.items() if rate_hz <= 1.02 * top)
                column = max(0, int(np.ceil((percent - 100) / 10)))
                assert len(pulses) / rate_hz <= 1.02 * row[column], (len(pulses), rate_hz, percent)


def judge(day):
    safety = day.changes["safety"]
    apart_s, pulses = safety["min_interval_s"], [p for each in day.armings for p in each.tms]
    for arming in day.armings:
        check_announced(arming, apart_s)
    assert len(pulses) <= safety["max_tms_pulses"]
    # A search is bounded by what it announced, and not by the threshold that it replaces.
    dosed = [pulse for each in day.armings if each.when for pulse in each.tms]
    assert all(level <= 1.3 * threshold + 1e-6 for _, level, threshold in dosed if threshold)
    unapproved = [a for a in day.armings if not (safety["approved"] and a.when == "intervention")]
    check_trains(stimuli_of([p for each in unapproved for p in each.tms], apart_s))
    course = [each for each in day.armings if each.when and each.tms]
    order = [list(SIGNS).index(each.when) for each in course]
    assert 1 not in order or order[order.index(1) :].count(0) == 0, order
    assert 1 not in order or order[: len(order) - order[::-1].index(1)].count(2) == 0, order
    # In pulses, since what a train lacked when it was cut short comes later, as one more.
    in_each = day.changes["conditions"]["treat"]["tms"]["pulses"]
    given = sum(len(each.tms) for each in course if each.when == "intervention") / in_each
    assert given <= day.planned
    return given
