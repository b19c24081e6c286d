"""What BIDS has no place for goes into `sourcedata`."""

import tomllib

import pandas as pd
import tomli_w

from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.exports.bids import files
from thetalock.exports.outgoing import ANSWERS, NOTES, Outgoing
from thetalock.model.design.design import Design
from thetalock.model.keys.tree import Tree
from thetalock.model.table import normalised
from thetalock.store.settings_files import without_secrets

_WEIGHTS = "weights"
_SIGNALS = {"first": "estimator", "second": "states/second"}


def write_sources(name: files.RunName, outgoing: Outgoing) -> None:
    """The protocol is that of all arms, and loses its comments."""
    folder = name._replace(root=name.root / "sourcedata" / "thetalock").folder
    visit, tables = outgoing.stored, outgoing.private_tables()
    if len(weights := _weights(visit)):
        tables[_WEIGHTS] = weights
    folder.mkdir(parents=True, exist_ok=True)
    for kind in (_WEIGHTS, NOTES, ANSWERS):
        path = folder / f"{name.stem()}_{kind}.tsv"
        path.unlink(missing_ok=True)  # an earlier export's
        if kind in tables:
            files.write_tsv(path, tables[kind])
    stated = normalised(Design, tomllib.loads(visit.attributes["protocol"]), "The protocol")
    text = tomli_w.dumps(without_secrets(Tree(Design, stated)))
    (folder / f"{name.stem()}_protocol.toml").write_text(text, "utf-8")


def _weights(visit: StoredVisit) -> pd.DataFrame:
    """None while arms that differ in their band are hidden: a filter is fitted to the band."""
    arms, cap = visit.protocol.arms.values(), visit.eeg.montage
    if not cap.scalp.any() or (visit.blinded and any(arm.band_hz for arm in arms)):
        return pd.DataFrame()
    setups = visit.changes.loc[visit.changes["name"] == "setup", ["part", "value"]]
    rows = [
        (part, setup, signal, channel, weight)
        for part, setup in setups.astype(int).drop_duplicates().to_numpy().tolist()
        for signal, stored in _SIGNALS.items()
        if (weights := visit.chain.source_weights(part, setup, stored)) is not None
        for channel, weight in zip(cap.names, weights, strict=False)  # it may lack the reference
    ]
    return pd.DataFrame(rows, columns=["part", "setup", "signal", "channel", "weight"])
