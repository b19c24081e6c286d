"""What files of earlier releases lack, worked out. No other module knows their layouts."""

from thetalock.model.stimulus import Output, Pulse, Stimulus, StimulusSummary, train


def stimulus_of(row: StimulusSummary) -> Stimulus:
    """Format 1 has only a request's summary: each train is even, and a pair is one of two."""
    test = Pulse(row.electrical_lead_s, Output.TMS, row.tms_percent, "", row.percent_of_threshold)
    tms = [
        pulse._replace(has_edge=not (n and row.one_edge))
        for n, pulse in enumerate(train(test, row.tms_pulses, row.tms_spacing_s))
    ]
    if row.first_by:
        tms[0] = Pulse(test.at_s, Output(row.first_by), row.first_percent, site=row.first_site)
    first = Pulse(0.0, Output.ELECTRICAL, row.electrical_ma)
    electrical = train(first, row.electrical_pulses, row.electrical_spacing_s)
    return Stimulus.of(tms + electrical, tms[bool(row.first_by)] if tms else None)
