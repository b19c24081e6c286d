"""A channel's type, from the word that a file or stream states or from its name."""

import re

from thetalock.model.cap.ten_five import canonical

# MNE's words, so that exports need no others.
EEG, EOG, ECG, EMG, TRIGGER, OTHER = "eeg", "eog", "ecg", "emg", "stim", "misc"

UNSTATED = ("", "UNKNOWN", "N/A", "NA", "NONE", "?")
_BY_WORD = {
    TRIGGER: re.compile(r"TRIG|^STI([M _\d]|$)|STATUS|MARK|^TRG|^TTL|^EVENT|^DIN?\d|^GATEIN"),
    EOG: re.compile(r"EOG|^[HV]EO[LRUD]?$|^[LR]OC$|^[LIS]O[12]$"),
    ECG: re.compile(r"E[CK]G"),
    EMG: re.compile(
        r"EMG|APB|FDI|(BI|TRI)CEPS|SOLEUS|TIBIALIS|GASTROC|THENAR|DELTOID"
        r"|(^|[^A-Z])[LR]?(ADM|[EF]C[RU]|EDC|EIP|FDS|FPB|SOL|TA)([^A-Z]|$)"
    ),
}
_OTHER_INPUTS = re.compile(
    r"AUX|RESP|GSR|ACC|GYR|EXG|PHOTO|COUNT|BATT|TEMP(?!OR)|PLET|MISC|SPO2|PULSE|TIME|PACKET|SAMPLE"
    r"|ANALOG|DIGITAL|^(EX|ERG|BIP|DC|NA|CQ|EQ|IMP|EDA|PPG)([ _\d]|$)"
)
# Where a reference can lie without being an electrode of the cap.
EARS = re.compile(r"[AM][12]")
_OFF_SCALP = re.compile(
    r"[AM][12]([ +&,/]*[AM]?[12])?|LE|RE|LM|RM|AV[EG]?|AR|CAR|REF\d?|CMS|DRL|GND|NZ"
    r"|.*(EAR|MAST|NOSE|LINKED|AVERAGE|COMMON).*"
)


def stated_kinds(words: list[str]) -> list[str]:
    """Empty where nothing is stated. A vague word counts only beside channels called EEG."""
    keys = [word.strip().upper() for word in words]
    vague = OTHER if "EEG" in keys else ""
    return [
        "" if key in UNSTATED else EEG if key == "EEG" else _by_word(key) or vague for key in keys
    ]


def kind_by_name(name: str) -> str:
    """Empty unless the name says that it is no EEG."""
    key = canonical(name)
    return _by_word(key) or (OTHER if _OTHER_INPUTS.search(key) else "")


def is_off_scalp(name: str) -> bool:
    """An ear, a mastoid, the nose or an average."""
    return bool(_OFF_SCALP.fullmatch(canonical(name)))


def _by_word(key: str) -> str:
    return next((kind for kind, words in _BY_WORD.items() if words.search(key)), "")
