"""A certificate as one printable page, which needs no other file."""

from collections.abc import Sequence
from html import escape

from thetalock.model.rig import STIMULATORS
from thetalock.store.certificates import Certificate

SIGNS = {"passed": "✔", "seen by eye": "◉", "caution": "▲", "failed": "✘", "not measured": "○"}
_STYLE = """
@page { size: A4; margin: 12mm; }
body { font: 8.5pt/1.3 system-ui, sans-serif; color: #111; background: #fff;
  max-width: 186mm; margin: 0 auto; }
@media screen { body { font-size: 10pt; max-width: 210mm; padding: 8mm; } }
h1 { font-size: 1.9em; margin: 0 0 .3em; overflow-wrap: anywhere; }
p { margin: .6em 0; }
table { border-collapse: collapse; width: 100%; margin: .7em 0; }
th, td { text-align: left; vertical-align: top; padding: .22em .9em .22em 0; }
th, .state { white-space: nowrap; width: 1%; font-weight: 600; }
td:last-child { overflow-wrap: anywhere; padding-right: 0; }
.facts th, .facts td { padding-top: 0; padding-bottom: .1em; }
.results tr { border-top: .5pt solid #bbb; break-inside: avoid; }
.verdict { font-size: 1.15em; border: 1.5pt solid; padding: .4em .7em; }
.passed, .seen-by-eye { color: #11643a; } .failed { color: #b01e10; }
.caution, .incomplete, .not-measured { color: #7d4b00; }
.small { font-size: .9em; color: #444; }
.sign { margin-top: 2.6em; border-top: .5pt solid; width: 75mm; }
"""
_LIMITS = (
    "It holds for these settings on this computer, for a year, and until a cable is moved. It "
    "does not cover the code lines, the screen, the buttons, the pulses' width, the stimulators' "
    "own latency or their true output. ThetaLock is research software, not a medical device, and "
    "this page does not say that any dose is safe."
)


def summary(certificate: Certificate) -> str:
    unmeasured, cautions = certificate.named("not measured"), certificate.named("caution")
    if failed := certificate.named("failed"):
        return f"FAILED: {', '.join(failed)}. Do not stimulate anybody with this rig."
    if certificate.verdict == "incomplete":
        return f"INCOMPLETE. Nothing failed, but these were not measured: {', '.join(unmeasured)}."
    return "PASSED" + (f", with caution: {', '.join(cautions)}." if cautions else ".")


def render(certificate: Certificate, warnings: Sequence[str] = ()) -> str:
    title = f"Bench certificate: {certificate.rig}"
    rehearsed = (
        '<p class="verdict caution"><b>REHEARSAL on emulators.</b> It says nothing about any '
        "real device.</p>"
    )
    facts = "".join(
        f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in _facts(certificate)
    )
    results = "\n".join(
        f'<tr><th>{escape(each.name)}</th><td class="state {each.state.replace(" ", "-")}">'
        f"{SIGNS[each.state]} {each.state}</td><td>{escape(each.text)}</td></tr>"
        for each in certificate.results
    )
    warned = f"<p><b>Warnings.</b> {escape(' '.join(warnings))}</p>" if warnings else ""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>
<style>{_STYLE}</style></head><body>
<h1>{escape(title)}</h1>
{rehearsed * certificate.emulated}
<p class="verdict {certificate.verdict}"><b>{escape(summary(certificate))}</b></p>
<table class="facts">{facts}</table>
<table class="results">
{results}
</table>
{warned}
<p class="small">{_LIMITS}</p>
<p class="small sign">Signature</p>
</body></html>
"""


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
