"""A certificate as one printable page, which needs no other file."""

from collections.abc import Sequence

from thetalock.model.rig import STIMULATORS
from thetalock.store.certificates import Certificate
from thetalock.store.pages import fill_page

SIGNS = {"passed": "✔", "seen by eye": "◉", "caution": "▲", "failed": "✘", "not measured": "○"}


def summary(certificate: Certificate) -> str:
    unmeasured, cautions = certificate.named("not measured"), certificate.named("caution")
    if failed := certificate.named("failed"):
        return f"FAILED: {', '.join(failed)}. Do not stimulate anybody with this rig."
    if certificate.verdict == "incomplete":
        return f"INCOMPLETE. Nothing failed, but these were not measured: {', '.join(unmeasured)}."
    return "PASSED" + (f", with caution: {', '.join(cautions)}." if cautions else ".")


def render(certificate: Certificate, warnings: Sequence[str] = ()) -> str:
    return fill_page(
        "certificate.html",
        certificate=certificate,
        summary=summary(certificate),
        facts=_facts(certificate),
        signs=SIGNS,
        warnings=warnings,
    )


def _facts(certificate: Certificate) -> list[tuple[str, str]]:
    settings = certificate.settings

    def device(table: str) -> str:
        keys = ("kind", "model", "port", "listen", "server", "stream")
        return ", ".join(str(settings[f"{table}.{k}"]) for k in keys if f"{table}.{k}" in settings)

    prefix = "trigger.lines."
    lines = [f"{k.removeprefix(prefix)} {v}" for k, v in settings.items() if k.startswith(prefix)]
    stream = f"{len(certificate.channels)} channels at {certificate.rate_hz:g} Hz"
    stimulators = "; ".join(f"{t}: {device(t)}" for t in STIMULATORS if device(t))
    return [
        ("Checked", f"{certificate.date:%Y-%m-%d %H:%M (UTC%z)}, by {certificate.checked_by}"),
        ("Computer", f"{certificate.computer}, with ThetaLock {certificate.version}"),
        ("Amplifier", f"{device('amplifier')}; {stream}"),
        ("Trigger box", f"{device('trigger')}; lines: {', '.join(lines)}"),
        ("Stimulators", stimulators or "none"),
        ("Certificate", certificate.name),
        ("Recordings", certificate.recordings),
    ]
