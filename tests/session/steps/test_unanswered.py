"""Trials that get no answer are told from wrong ones."""

import pytest

from tests.support import files, sessions
from thetalock.model.rig import Rig
from thetalock.session.block_summary import summaries


@pytest.mark.parametrize("is_live", [False, True])
def test_silence_hands_a_rehearsal_back_and_warns_in_a_real_visit(tmp_path, monkeypatch, is_live):
    protocol = files.write_protocol(tmp_path, stages=[files.blocks("sternberg", 5, ["active"])])
    rig = files.write_rig(tmp_path, amplifier=files.SLOW_RATE)
    session = sessions.begin(protocol, rig, tmp_path, attended=True, seed=1)
    sessions.answer_until(session, "Skip the instructions")
    session.visit.somebody_answers = True  # as after the space bar
    monkeypatch.setattr(Rig, "live_eeg", is_live)
    sessions.answer_until(session, "Finish and close the file")
    (block,) = summaries(session.visit)
    warnings = sessions.said(session).count("got no answer")
    assert (block.pooled.figures["Unanswered"], warnings) == (("5", 1) if is_live else ("2", 0))
    session.close()
