"""Settles the rate of trains that follow the subject's own peak frequency."""

import math

from thetalock.model import stages
from thetalock.model.errors import FaultError
from thetalock.plan.levels import PEAK
from thetalock.plan.step import Step
from thetalock.session.guide import END, NumberField, Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit

TYPE_RATE, TYPED = "Type a rate", "typed"
_EDGE_HZ = 0.05
# Two minutes of EEG without a rhythm reach about half of this. Less EEG has higher chance peaks.
_LEAST_SNR_DB, _ENOUGH_S = 2.5, 120.0


def settle_rate(visit: Visit, step: Step) -> Waiting[None]:
    """A step that has begun keeps its rate, whatever a later fit finds."""
    if not any(each.own_rate for each in visit.launch.disclosure.stimuli(step)):
        return
    progress, fitted = visit.progress, visit.tuning.fitted
    known = progress.settings.get(PEAK)
    if known and (known.text == TYPED or progress.results.get(step.number)):
        visit.remember(PEAK, known.value, known.text)  # each file states the rate that it has
        return
    peak_hz = fitted.peak_hz if fitted else progress.number("signal.peak_hz")
    snr_db = fitted.snr_db if fitted else progress.number("signal.snr_db")
    low_hz, high_hz = visit.launch.protocol.signal.band_hz
    earlier = visit.launch.steps[: step.number]
    seconds = [each.seconds for each in earlier if isinstance(each.stage, stages.Calibration)][-1]
    snr_db /= math.sqrt(max(_ENOUGH_S / seconds, 1.0))
    if snr_db >= _LEAST_SNR_DB and low_hz + _EDGE_HZ < peak_hz < high_hz - _EDGE_HZ:
        visit.remember(PEAK, round(peak_hz, 1), "measured")
        return
    text = (
        "The trains follow the subject's peak frequency, and the calibration shows no clear peak "
        f"between {low_hz:g} and {high_hz:g} Hz."
    )
    if (yield from visit.guide.ask(Prompt(text, (END, TYPE_RATE), dose=True))).choice == END:
        raise FaultError(f"{text} Repeat the calibration, or type a rate in the console.")
    field = NumberField("rate", "Hz", math.nan, low_hz, high_hz, 1)
    typed_hz = yield from visit.guide.ask_number("Type the rate of the trains.", field)
    visit.remember(PEAK, typed_hz, TYPED)
