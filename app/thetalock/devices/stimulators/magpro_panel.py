"""The settings of a MagPro that change what a trigger does, and that its status leaves out."""

import struct

DELAYS, TIMING, PAGE = 0x0A, 0x0B, 0x0C
QUESTIONS = (DELAYS, TIMING, PAGE)
_PAGE_TURNED = 0x08
_MAIN_PAGE = 1
_SEQUENCE, _EXTERNAL_TRIGGER = 0, 1


class MagProPanel:
    """What the unit has said so far. These answers are known from the X100 alone."""

    def __init__(self) -> None:
        self._values: dict[int, int] = {}  # by question
        self.unanswered = set(QUESTIONS)
        self._output_tenths_ms = 0
        self.charge_delay_ms: int | None = None

    @property
    def known(self) -> list[int]:
        """The questions that it has ever answered."""
        return sorted(self._values)

    def hear(self, body: bytes) -> None:
        if body[0] == DELAYS and len(body) >= 8:
            delays = struct.unpack(">HhH", body[2:8])
            self._values[DELAYS], self._output_tenths_ms, self.charge_delay_ms = delays
        elif body[0] == TIMING and len(body) >= 14:
            self._values[TIMING] = body[2] & 3
        elif body[0] == PAGE and len(body) >= 14:
            self._values[PAGE] = body[13]
        elif body[0] == _PAGE_TURNED and len(body) == 4 and PAGE in self._values:
            self._values[PAGE] = body[1]
        else:
            return
        self.unanswered.discard(body[0])

    def problem(self, status_page: int, running: bool) -> str:
        """The status's own page is not reliable, so it counts only for want of a better one."""
        if running or self._values.get(PAGE, status_page) != _MAIN_PAGE:
            return "The MagPro could run a train of its own. Stop it, and go to its Main page."
        if self._values.get(TIMING, _SEQUENCE) > _EXTERNAL_TRIGGER:
            return (
                "The MagPro is set to run a whole train at each trigger. On its Timing page set "
                "Timing Control to External Trig, then go to its Main page."
            )
        if tenths_ms := self._values.get(DELAYS):
            return (
                f"The MagPro delays each trigger by {tenths_ms / 10:g} ms, which shifts the phase "
                "unseen. On its Trigger page set the input delay to 0, then go to its Main page."
            )
        if tenths_ms := self._output_tenths_ms:
            return (
                f"The MagPro shifts its trigger output by {tenths_ms / 10:g} ms, so pulses would "
                "be marked at the wrong time. On its Trigger page set the output delay to 0, then "
                "go to its Main page."
            )
        return ""

    @property
    def cautions(self) -> list[str]:
        if self.unanswered & {DELAYS, TIMING}:
            return [
                "The MagPro does not tell its trigger settings. Check on its panel that Timing "
                "Control is External Trig, that the Trigger page's input delay and output delay "
                "are 0, and that its charge delay is the rig's."
            ]
        if self._values[TIMING] == _SEQUENCE:
            return [
                "The MagPro's Timing Control is Sequence, in which it may ignore its trigger "
                "input. On its Timing page choose External Trig, then go to its Main page."
            ]
        return []
