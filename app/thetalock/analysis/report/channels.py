"""How each recording's channels and markers were read."""

from collections.abc import Sequence

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.report.findings import Section


def channels_section(datasets: Sequence[Dataset]) -> Section:
    section, by_sentence = Section("Channels and markers", about_visit=True), dict[str, list[str]]()
    for data in datasets:
        for sentence in data.understood:
            by_sentence.setdefault(sentence, []).append(data.label)
    for sentence, labels in by_sentence.items():
        whose = ", ".join(labels) if len(labels) < len(datasets) else "Each recording"
        section.summary.append(f"{whose}: {sentence}" if datasets[1:] else sentence)
    section.blocks += section.summary
    rows = [
        {
            "recording": data.label,
            "channel": channel.name,
            "type": channel.kind,
            "type_from": channel.kind_from,
            "place_from": channel.place_from,
            "reference": channel.reference,
        }
        for data in datasets
        for channel in data.eeg.montage.channels
    ]
    section.table("channels", "", rows)
    return section
