"""Which code runs which step."""

from thetalock.model import stages
from thetalock.plan.planner import GateReview, Step
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps import blocks, calibration, electrodes, navigation, sham
from thetalock.session.steps.motor import course
from thetalock.session.steps.motor.feedback import with_gauge
from thetalock.session.steps.motor.series import series
from thetalock.session.steps.outside_task import outside_task
from thetalock.session.steps.searches import thresholds
from thetalock.session.steps.searches.hot_spot import hot_spot


def run_step(visit: Visit, step: Step) -> Waiting[None]:
    visit.meps.begin(step)
    work = _work(visit, step)
    work = with_gauge(visit, work) if step.contracts else work
    return course.on_time(visit, step, work) if step.when else work


def _work(visit: Visit, step: Step) -> Waiting[None]:
    match stage := step.stage:
        case stages.SignalCheck():
            return electrodes.signal_check(visit, step)
        case stages.MotorThreshold():
            return thresholds.motor_threshold(visit, step, stage)
        case stages.HotSpot():
            return hot_spot(visit, step, stage)
        case stages.Measurement():
            return series(visit, step, stage)
        case stages.Rest():
            return course.rest(visit, step)
        case stages.PhospheneThreshold():
            return thresholds.phosphene_threshold(visit, step, stage)
        case stages.ElectricalIntensity():
            return sham.electrical_intensity(visit, step, stage)
        case stages.MaskingNoise():
            return sham.masking(visit, step, stage)
        case stages.Calibration():
            return calibration.calibration(visit, step)
        case GateReview():
            return calibration.review_gates(visit)
        case stages.OutsideTask():
            return outside_task(visit, step, stage)
        case stages.Markers() | stages.Stimulation() if not step.trials:
            return blocks.free_run(visit, step, stage)
        case stages.Navigation():
            return navigation.navigation(visit, stage)
        case stages.Break():
            return blocks.take_break(visit, step.seconds)
        case _:
            return blocks.block(visit, step)
