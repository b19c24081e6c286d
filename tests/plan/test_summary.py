"""A protocol's duration and dose, against figures worked out by hand."""

from thetalock.plan.summary import first_visit, summarise, timeline
from thetalock.store.settings_files import load_protocol


def test_the_memory_study_counts_its_guesses_and_its_searches():
    protocol = load_protocol("theta-working-memory").value
    plans = first_visit(protocol)
    blocks, guess = timeline(plans)[-3:-1]
    assert (blocks.tms_pulses, blocks.electrical_pulses) == (3 * 400 // 2 * 3, 3 * 400 * 2)
    assert (guess.tms_pulses, guess.is_guess) == (10 * 3, False)
    assert "1830 TMS and 2440 electrical pulses, and about 126" in summarise(protocol, plans)


def test_a_limit_that_the_searches_would_pass_is_too_low():
    protocol = load_protocol("tep-active-sham").value
    for limit, words in ((157, "is 157."), (156, "is too low")):  # 80, and 30 + 25 + 12 + 10
        safety = protocol.safety.model_copy(update={"max_tms_pulses": limit})
        changed = protocol.model_copy(update={"safety": safety})
        assert words in summarise(changed, first_visit(changed))
