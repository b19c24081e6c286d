"""No trial is shown with a picture other than the one that the visit began with."""

from thetalock.model.errors import InputError
from thetalock.plan.shapes import UNMOVED, Image, shapes_of
from thetalock.plan.step import Step
from thetalock.plan.trials import Trial
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.store.task_files import picture_checksum


def check_pictures(visit: Visit, step: Step, trial: Trial | None) -> Waiting[None]:
    """A missing or changed one pauses the step before its trial."""
    file = visit.launch.protocol_file
    scenes = trial.content.scenes if trial and file.value.files_read else ()
    shapes = (shape for scene in scenes for shape in shapes_of(scene, 0.0, UNMOVED))
    for path in (shape.path for shape in shapes if isinstance(shape, Image)):
        try:
            is_same = picture_checksum(file.folder / path) == file.value.files_read[path].sha256
        except InputError:
            is_same = False
        if not is_same:
            visit.halt(step, f"The picture {path} is gone or has changed. Put it back, and go on.")
            yield
            return
