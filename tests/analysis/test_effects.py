"""Planted effects come back at the right place, band and sign."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import thetalock
from benchmarks.findings.phosphene_maps import phosphene_findings
from tests.support import analysis as support
from tests.support.files import SHARED, needs_shared
from thetalock.analysis.cleaning.record import STEPS_MS, Cleaned, averages
from thetalock.analysis.cleaning.review import Item, Sheet
from thetalock.analysis.data.outside_recording import read_outside
from thetalock.analysis.evoked import measures as evoked
from thetalock.analysis.evoked.section import MUSCLE_UV, evoked_section
from thetalock.analysis.phosphene import measures as phosphene
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import TableBlock
from thetalock.analysis.report.group import Done
from thetalock.model.analysis.eeg_studies import PhospheneAnalysis
from thetalock.store.settings_files import load_protocol


def tables(section):
    return {block.name: block.rows for block in section.blocks if isinstance(block, TableBlock)}


def reported(study, **options):
    """Each table of a study's report, from results.json if it is there; and the warnings."""
    results = thetalock.analyse(study, out := study / "report", jobs=1, **options).results
    found = {path.stem: pd.read_csv(path) for path in out.glob("tables/*.csv")}
    found |= {name: pd.DataFrame(rows) for name, rows in results["studies"][0]["tables"].items()}
    return found, results["warnings"]


@pytest.mark.slow
@pytest.mark.thorough
def test_memory_follows_theta_phase_after_tms_but_not_after_sham(tmp_path):
    for number in range(8):  # the fewest whose sign flips can give p < 0.01
        support.write_session(tmp_path / f"{number}.h5", 200, seed=number, subject=f"s{number}")
    found, warnings = reported(tmp_path)
    check_memory(found)
    assert any("'AFz' was not computed" in warning for warning in warnings)


def check_memory(found):
    assert found["phase_accuracy"]["bias_deg"].tolist() == pytest.approx(
        [20] * len(found["sessions"]), abs=8
    )
    compared = found["aimed_against_random"].set_index(["stimulation", "measure"])
    assert compared.query("p_holm < 0.05").index.tolist() == [("active", "accuracy_percent")]
    assert compared.loc[("active", "accuracy_percent"), "difference"] == pytest.approx(28, abs=8)
    bins = found["phase_bin_tests"].set_index("stimulation")
    assert bins.loc["active", "p"] < 0.01 < bins.loc["sham", "p"]
    assert bins.loc["active", "trough"] > bins.loc["active", "peak"] + 30


@pytest.mark.slow
def test_alpha_power_and_phase_predict_occipital_phosphenes_and_beta_power_parietal_ones():
    done, settings = [], PhospheneAnalysis(cluster=("P4", "O2"))
    names = ["Pz", "P4", "Oz", "O2"]
    for number in range(7):
        rng = np.random.default_rng(number)
        for site in ("occipital", "parietal"):
            uv, rows = support.phosphene_trials(rng, site, 100)
            data = support.as_dataset(
                f"s{number}", "phosphene", rows, shuffles=100, phosphene=settings
            )
            uv = uv[:, [support.CAP.index(name) for name in names]]
            epochs = replace(support.as_epochs(uv, rows, 500), names=names)
            before = replace(epochs, uv=uv[..., 250:745], times_ms=epochs.times_ms[250:745])
            result = phosphene.PhospheneResult(
                *(names, ["P4", "O2"], (-10, 40)),
                phosphene.measure_before(before, data.settings),
                phosphene.measure_response(epochs, data.settings),
            )
            done.append(Done(data, site, result))
    check_phosphenes(tables(phosphene_findings(done)))


def check_phosphenes(found):
    power = found["prestimulus_power"].query("p < 0.01").set_index(["site", "band"])
    assert power["strongest_at"].to_dict() == {
        ("occipital", "alpha"): "O2",
        ("parietal", "beta"): "P4",
    }
    assert (power["z"] < 0).all()
    assert found["power_anova"].set_index("effect").loc["site × rating × band", "p"] < 0.01
    clusters = found["phosphene_clusters"]
    spectral = clusters.query("measure == 'prestimulus power' and sign == 'negative'")
    assert spectral.groupby("site")["peak_hz"].median().tolist() == pytest.approx(
        [11.6, 17], abs=1.5
    )
    locked = clusters.query("measure == 'wITPC' and sign == 'positive'")
    assert set(locked["site"]) == {"occipital"}
    assert found["witpc_peak"].loc[0, "hz"] == pytest.approx(11.6, abs=1.5)
    assert found["phase_anova"].set_index("effect").loc["site × bin", "p"] < 0.01
    erps = found["erp_tests"].query("site == 'parietal'")
    assert (erps["difference"] * [-1, 1] > 2).all()


@pytest.mark.slow
@pytest.mark.thorough
def test_a_coupled_pair_a_hub_and_theta_gamma_coupling_are_found_in_active_trials():
    done = []
    for number in range(6):
        uv, rows = support.network_trials(np.random.default_rng(number), 40)
        data, epochs = (
            support.as_dataset(f"s{number}", "tep-active-sham", rows),
            support.as_epochs(uv, rows.assign(no_pulse=False), 1000),
        )
        times_ms, means = (
            epochs.times_ms[epochs.span(STEPS_MS)],
            averages(epochs, np.ones(21, bool)),
        )
        kept = [Item("epoch", str(trial), "", "", "") for trial in range(len(rows))]
        sheet = Sheet("", "", "", times_ms.tolist(), items=kept)
        cleaned = Cleaned(sheet, support.CAP, times_ms, (-5, 30), {"before": means, "after": means})
        result = evoked.evoked_result(data, epochs, cleaned, 0)
        done.append(Done(data, "", result))
    with plots.style():
        check_networks(tables(evoked_section(done)[0]))


def check_networks(found):
    alpha = found["wpli"].query("band == 'alpha' and condition == 'active minus sham'")
    assert alpha.set_index("pair")["wpli"].idxmax() == "Fz-Oz"
    assert (
        found["hubs"].set_index(["condition", "band"]).loc[("active", "beta"), "hubs"][:2] == "Cz"
    )
    coupling = found["coupling_by_channel"].query("condition == 'active minus sham'")
    assert coupling.set_index(["coupling", "channel"])["index"].idxmax() == ("theta-gamma", "F3")
    assert found["coupling"].set_index("coupling").loc["theta-gamma", "p_holm"] < 0.05
    assert len(found["evoked_clusters"].query("sign == 'negative' and from_ms < 105 < to_ms")) == 1


@needs_shared
@pytest.mark.slow
def test_a_known_potential_is_recovered_from_real_eeg_under_artifacts(tmp_path):
    names, uv, onsets = support.real_eeg(SHARED / "data/eegmmidb", seed=0)
    path = support.with_pulses(tmp_path, names, uv, onsets, seed=0, size=3)
    data = read_outside(path, load_protocol("tep-active-sham").value, None, None)
    rules = data.settings.cleaning.model_copy(update={"components": 10})
    data.settings = data.settings.model_copy(update={"cleaning": rules})
    cleaner, after_gap_uv = evoked.clean_evoked(data, data.trials, "")
    epochs = cleaner.epochs
    assert min(support.recovery(names, epochs.times_ms, epochs.uv.mean(axis=0))) >= 0.9
    assert after_gap_uv > MUSCLE_UV
    assert {"TMS muscle", "blink"} <= {item.proposed for item in cleaner.sheet.removed("component")}
