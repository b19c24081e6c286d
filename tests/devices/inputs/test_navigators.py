"""Brainsight and Localite: their packets as written out by hand, and against the emulators."""

import ast
import inspect
import json
import math
import random
import re
import time
from contextlib import closing

import pytest
from scipy.spatial.transform import Rotation

from thetalock.devices.inputs import brainsight, localite
from thetalock.devices.inputs.json_link import Splitter
from thetalock.devices.inputs.source import Offers
from thetalock.model.moment.outside_events import CoilPose
from thetalock.simulate.emulators.navigators import BrainsightEmulator, LocaliteEmulator
from thetalock.simulate.outside import virtual_target

# Turned by 90° about x, at (10, 20, 30).
MATRIX = [1, 0, 0, 10, 0, 0, -1, 20, 0, 1, 0, 30, 0, 0, 0, 1]
MOVED = [*MATRIX[:3], 12, *MATRIX[4:]]


def crosshairs(matrix=MATRIX, mode="D70"):
    keys = {"position": matrix, "coordinate-system": "World", "crosshairs-mode": mode}
    return {"packet-name": "stream:session-crosshairs-moved", **keys}


def tool(serial, matrix):
    packet = {"packet-name": "stream:session-polaris-update", "serial-number": serial}
    return packet | ({"tool-in-sensor": matrix, "tool-in-desired": matrix} if matrix else {})


def test_brainsights_matrix_is_read_by_rows():
    assert brainsight.pose_of(MATRIX) == (10, 20, 30, 0, -1, 0, 1, 0, 0)
    assert brainsight.pose_of([1.1 * cell for cell in MATRIX]).normal == (0, -1, 0)  # as in MNI
    for bad in ([0] * 16, MATRIX[:15], [math.nan] * 16, [True] * 16, [10**400] * 16, "None"):
        assert brainsight.pose_of(bad) is None


def test_localites_quaternion_agrees_with_scipy():
    for rotation in Rotation.random(10, 0):
        position = dict(zip(("qx", "qy", "qz", "q0"), rotation.as_quat().tolist(), strict=True))
        pose = localite.pose_of(position | {"x": 37, "y": 77, "z": 53})
        assert pose == pytest.approx((37, 77, 53, *rotation.as_matrix()[:, [0, 2]].T.ravel()))
    assert localite.pose_of({"x": 0, "y": 0, "z": 0, "q0": 1, "qx": 0, "qy": 0, "qz": 0}) is None


@pytest.mark.parametrize(
    ("later", "seen_s"),
    [
        ([tool("head", MATRIX), tool("coil", MATRIX)], 2.0),
        ([tool("head", MATRIX), tool("coil", MOVED)], 1.0),  # and the crosshairs did not follow
        ([tool("head", MATRIX)], 1.0),
        ([tool("head", MATRIX), tool("coil", None)], None),
        ([tool("coil", None), tool("head", MATRIX), tool("coil", MATRIX)], None),
        ([crosshairs(mode="Mouse"), tool("head", MATRIX), tool("coil", MATRIX)], None),
        ([tool("head", None), tool("coil", None), crosshairs()], None),
        ([tool("coil", None), tool("coil", MOVED), crosshairs(MOVED, " d70")], 2.0),
    ],
)
def test_silent_crosshairs_count_only_while_the_trackers_are_seen_to_rest(later, seen_s):
    state = brainsight.BrainsightState("D70")
    for packet in (crosshairs(), tool("head", MATRIX), tool("coil", MATRIX), tool("pointer", None)):
        state.take(packet, 1.0)
    for packet in later:
        state.take(packet, 2.0)
    assert (state.pose.pose and state.pose.seen_s) == seen_s


def test_objects_are_found_however_the_bytes_are_cut():
    rng = random.Random(0)
    packets = [{"a": '}{"\\', "b": {"c": ["ü\x1e"]}}, {}, crosshairs(), {"\\": "\\\\"}]
    for between in (b"", b"\x1e", b" \r\n", b'}] "x ', b'\x1e{"broken":"\\\x1e'):
        content = between.join(json.dumps(p, ensure_ascii=False).encode() for p in packets)
        for _ in range(20):
            splitter, found, at = Splitter(), [], 0
            while at < len(content):
                found += splitter.feed(content[at : (at := at + rng.randint(1, 9))])
            assert found == packets


def test_no_bytes_break_a_parser_or_make_an_impossible_pose():
    rng = random.Random(0)
    position = {"x": 1, "y": 2, "z": 3, "q0": 1, "qx": 0, "qy": 0, "qz": 0}
    target = {"name": "M1", "position": MATRIX, "coordinate-system": "World"}
    packets = [
        *(crosshairs(), tool("coil", MATRIX), {"packet-name": "stream:target-selected", **target}),
        {"packet-name": "response:list-session-targets", "response-data": [target, 3, {}]},
        {"packet-name": "response:set-stream-option", "error-code": 801},
        *({"coil_0_position": position}, {"coil_0_status": "OK"}, {"reference_status": "OK"}),
        {"coil_0_position_control": {"position_reached": "TRUE", "index": 1}},
    ]
    junk = ["null", "[]", "{}", "1e999", "NaN", "-0", '""', "true", "9" * 400, "[" * 2000, '"\\']
    states, poses = (brainsight.BrainsightState("D70"), localite.LocaliteState(0)), [0, 0]
    splitter = Splitter()
    for turn in range(1500):
        text = json.dumps(rng.choice(packets))
        spot = rng.choice(list(re.finditer(r'"[^"]*"|-?\d+|\[.*?\]', text)))
        if turn % 3:
            text = text[: spot.start()] + rng.choice(junk) + text[spot.end() :]
        for packet in splitter.feed(text.encode() + rng.randbytes(turn % 4) + b"\x1e"):
            for index, state in enumerate(states):
                state.take(packet, turn / 50)
                if pose := state.pose.pose:
                    poses[index] += 1
                    assert pose.offset_from(pose) == pytest.approx([0] * 7, abs=1e-4)
            states[1].reached()
    assert min(poses) > 50


class Watch:
    def __init__(self, settings):
        self.source, self.pose, self.offers = settings.driver(), None, Offers()

    def until(self, condition):
        give_up_s = time.perf_counter() + 20
        while not (self.pose and condition()):
            assert time.perf_counter() < give_up_s, (self.pose, self.source.problem)
            for item in self.source.poll(0.02):
                setattr(self, "pose" if isinstance(item, CoilPose) else "offers", item)

    def sees(self, pose):
        self.until(lambda: self.pose.pose == pytest.approx(pose))

    def close(self):
        self.source.close()


def lose_and_regain(emulator, watch, elsewhere):
    emulator.coil = lambda _: None
    watch.until(lambda: watch.pose.problem == "unseen")
    emulator.coil = lambda _: elsewhere
    watch.sees(elsewhere)
    emulator.head_seen = False
    watch.until(lambda: "unseen" in watch.pose.problem)
    emulator.head_seen, emulator.coil = True, lambda _: emulator.target
    watch.sees(emulator.target)


@pytest.mark.live
def test_brainsight_against_its_emulator():
    emulator, elsewhere = BrainsightEmulator("D70"), virtual_target("elsewhere")
    settings = brainsight.BrainsightNavigator(kind="brainsight", coil="D70", **emulator.keys)
    with closing(watch := Watch(settings)):
        with emulator:
            watch.until(lambda: watch.offers.listed and watch.pose.pose)
            assert ([offer.name for offer in watch.offers.listed], watch.offers.selected) == (
                ["Hand knob"],
                None,
            )
            lose_and_regain(emulator, watch, elsewhere)
            resting_s = watch.pose.seen_s
            watch.until(lambda: watch.pose.seen_s > resting_s + 0.3)
            emulator.targets = emulator.targets | {"New": elsewhere}
            emulator.selected, emulator.mode = "New", "Mouse"
            watch.until(lambda: watch.offers.selected and not watch.pose.pose)
            assert watch.offers.selected.pose == pytest.approx(elsewhere)
            assert "follow 'Mouse'" in watch.source.problem
        watch.until(lambda: watch.pose.problem == "no link")
        assert watch.offers == Offers()
    asked = {packet["packet-name"] for packet in Splitter().feed(emulator.received)}
    harmless = ("get-protocol-version", "set-stream-option", "list-session-targets")
    assert asked == {f"request:{name}" for name in harmless}


@pytest.mark.live
def test_brainsights_errors_are_named_and_pass(monkeypatch):
    monkeypatch.setattr(brainsight, "_LIST_S", 0.02)
    causes = {201: "no project", 202: "several projects", 301: "no session", 303: "Perform step"}
    with BrainsightEmulator("D70") as emulator:
        keys = {"kind": "brainsight", "coil": "D70", **emulator.keys}
        emulator.session_error = 201
        with closing(watch := Watch(brainsight.BrainsightNavigator(**keys))):
            for emulator.session_error, words in causes.items():
                watch.until(lambda words=words: words in watch.source.problem)
                assert watch.pose.problem == "no session"
            emulator.session_error = 0
            watch.until(lambda: watch.pose.pose and not watch.source.problem)
            emulator.sessions = ["Left", "Right"]
            watch.until(lambda: "name one as the rig's session" in watch.source.problem)
        with closing(watch := Watch(brainsight.BrainsightNavigator(**keys, session="Right"))):
            watch.until(lambda: watch.offers.listed and not watch.source.problem)
            emulator.sessions = ["Left"]
            watch.until(lambda: "no session of the name" in watch.source.problem)
        emulator.major_version = 2
        with closing(watch := Watch(brainsight.BrainsightNavigator(**keys))):
            watch.until(lambda: "version 2" in watch.source.problem and watch.source._state._tools)
            assert (watch.pose.pose, watch.offers) == (None, Offers())


@pytest.mark.live
def test_localite_is_heard_where_it_answers_only_on_later_connections():
    with LocaliteEmulator(keeps_open=False) as emulator:
        emulator.answers_later, emulator.coil = True, lambda _: emulator.target
        settings = localite.LocaliteNavigator(kind="localite", keep_open=False, **emulator.keys)
        with closing(watch := Watch(settings)):
            watch.sees(emulator.target)
            emulator.target = virtual_target("elsewhere")
            watch.sees(emulator.target)


@pytest.mark.live
@pytest.mark.parametrize(("coil", "keep_open"), [(0, True), (1, False)])
def test_localite_is_sent_nothing_but_get(coil, keep_open, monkeypatch):
    monkeypatch.setattr(localite, "_SILENCE_S", 0.6)
    emulator = LocaliteEmulator(coil, keeps_open=keep_open)
    keys = {"kind": "localite", "coil_number": coil, "keep_open": keep_open, **emulator.keys}
    with closing(watch := Watch(localite.LocaliteNavigator(**keys))):
        with emulator:
            lose_and_regain(emulator, watch, virtual_target("elsewhere"))
            watch.until(lambda: watch.offers.selected)
            assert watch.offers.selected.name == "Target 1"
            assert math.dist(watch.offers.selected.pose[:3], emulator.target[:3]) <= 2
            emulator.registered = False
            watch.until(lambda: watch.pose.problem == "subject not registered")
            emulator.silent = emulator.registered = True
            watch.until(lambda: watch.pose.problem == "no link")
            emulator.silent = False
            watch.sees(emulator.target)
        watch.until(lambda: "does not answer" in watch.source.problem)
    assert emulator.commands == []
    assert re.fullmatch(rb'(\{"get":"[a-z01_]+"\})+', emulator.received)


def test_localites_driver_has_one_way_to_write_and_it_is_a_get_of_a_fixed_key():
    nodes = ast.walk(ast.parse(inspect.getsource(localite)))
    calls = [ast.unparse(node) for node in nodes if isinstance(node, ast.Call)]
    assert [call for call in calls if re.search("send|write|socket", call)] == [
        """link.send(b'{"get":"%s"}' % question.key(self._settings.coil_number).encode())"""
    ]
    assert all(re.fullmatch(r"\w+", question.key(1)) for question in localite.LocaliteQuery)
    with pytest.raises(ValueError, match="invalid literal"):
        localite.LocaliteQuery.COIL.key('0"}{"single_pulse":"COIL_0')
