"""Before a real DS8R gets any command, its enable codes are read against its panel."""

from thetalock.devices.stimulators import ds8r
from thetalock.model.errors import InputError
from thetalock.model.rig import Rig
from thetalock.session.background import CancelledError
from thetalock.session.guide import CANCEL, Guide, Prompt
from thetalock.session.link import Waiting

_UNREAD = "The DS8R's enable codes have not been read against its panel."


def check_enable_codes(rig: Rig, guide: Guide) -> Waiting[list[str]]:
    """Raises InputError unless the rig's codes are right. Returns what the record should say."""
    settings = rig.electrical
    if not isinstance(settings, ds8r.Ds8rStimulator) or not settings.needs_panel_check:
        return []
    if guide.headless:
        raise InputError(f"{_UNREAD} Wrong ones would make Stop switch it on. {ds8r.READ_CODES}")
    codes = []
    for text, done in ds8r.PANEL_STEPS:
        if (yield from guide.ask(Prompt(text, (done, CANCEL)))).choice == CANCEL:
            raise CancelledError
        job = guide.start(lambda _: ds8r.read_enable_code(settings))
        codes.append((yield from guide.finish("Reading the DS8R.", job)))
    on, off = ds8r.distinct_codes(*codes)
    if (on, off) != (settings.enabled_code, settings.disabled_code):
        raise InputError(
            f"The DS8R gives {on} for on and {off} for off, but the rig says "
            f"{settings.enabled_code} and {settings.disabled_code}. {ds8r.READ_CODES}"
        )
    return [
        f"The DS8R's enable codes, {on} and {off}, agree with its panel. Each session asks for "
        f"this check until the rig records it. {ds8r.READ_CODES}"
    ]
