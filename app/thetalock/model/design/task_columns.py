"""The names that a lab's tasks add to the table of trials, for questions, reports and exports."""

from thetalock.model.design.design import Design
from thetalock.model.lab_task import LabTask

_PREFIX = "table_"
# The tables of trials, MEPs and events have these of their own.
_TAKEN = frozenset(
    """answer answered_by arm block capped cause cell clipped completed condition correct cue_s
    delivery dropped_frames duration electrical_ma end_s expected false_alarm hit intensity
    area_uv_ms emg_rt_ms silent_from_mep_ms silent_ms
    interval_s kind label latency_ms lead_ms level markers masked memory_set mep_uv minutes muscle
    onset onset_s part phase_deg press_s probe pulse pulse_delay_s rating reason recording rejected
    request response_time response_time_s row sample series session setup showing site stage start_s
    status step stimulated stimulation stimulator subject target_deg task test time timing
    percent_of_threshold tms_percent trial trial_type used value variant visit wait_s when
    who emg_rt_ms area_uv_ms silent_ms amplitude interval rest drift phase locking anchor""".split()  # noqa: SIM905
)


def stored_name(heading: str) -> str:
    """A column of a lab's table keeps its name, unless one of ours has it."""
    is_taken = heading in _TAKEN or heading.startswith(_PREFIX) or heading.endswith("_onset_s")
    return _PREFIX + heading + "_" * (heading == "row") if is_taken else heading


def cell_columns(design: Design) -> list[str]:
    headings = (each for name in design.lab_tasks for each in design.trial_table(name).columns)
    return list(dict.fromkeys(map(stored_name, headings)))


def onset_column(scene: str) -> str:
    return f"{scene}_onset_s"


def onset_columns(design: Design) -> list[str]:
    scenes = (scene for task in design.lab_tasks.values() for scene in task.scenes)
    return list(dict.fromkeys(onset_column(scene.name) for scene in scenes))


def answer_columns(task: LabTask) -> dict[str, tuple[str, str]]:
    """Of a task that asks several things: each with its scene, and its field of the answer."""
    before: tuple[str, ...] = ()
    asking = []
    for scene in task.scenes:  # those in a row with the same keys share the first one's answer
        asking += [scene] if scene.rating or scene.keys not in ((), before) else []
        before = scene.keys
    return {
        f"{scene.name}_{field}": (scene.name, field)
        for scene in (asking if asking[1:] else ())
        for field in ("rating" if scene.rating else "answer", "response_time_s")
    }


def task_columns(design: Design) -> list[str]:
    """The tables' own, and the scenes' answers."""
    answers = (name for task in design.lab_tasks.values() for name in answer_columns(task))
    return list(dict.fromkeys([*cell_columns(design), *answers]))


def has_unread_table(design: Design) -> bool:
    """Its columns are not known yet, so what names them is checked once they are."""
    return any(t.table and t.table not in design.files_read for t in design.lab_tasks.values())
