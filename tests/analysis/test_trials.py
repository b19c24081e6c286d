"""The one way to test, against other libraries and known answers."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats import multivariate, oneway

from thetalock.analysis.stats import course, trials
from thetalock.analysis.stats.contrasts import Contrast, Factor, Slope
from thetalock.analysis.stats.estimates import fit_mixed
from thetalock.model.analysis_settings import AnalysisSettings

SETTINGS = AnalysisSettings(shuffles=200)
A_B = Factor.of("condition", ("a", "b"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def study(rng, subjects, count, names="ab", step=0.0, differ=0.3, **columns):
    tables = []
    for subject in subjects:
        conditions = rng.permutation(np.repeat(list(names), count))
        values = rng.normal(rng.normal(), 1, len(conditions))
        values += rng.normal(step, differ) * (conditions == "a")
        tables.append(
            pd.DataFrame({"subject": f"s{subject:02}", "condition": conditions, "value": values})
        )
    return pd.concat(tables, ignore_index=True).assign(**columns)


def differences(rows):
    return rows.pivot_table("value", "subject", "condition") @ np.array([1, -1])


def test_a_group_gets_students_paired_t(rng):
    rows = study(rng, range(9), 20, step=0.3)
    effect, expected = (
        trials.tested(rows, Contrast((A_B,)), SETTINGS),
        stats.ttest_1samp(differences(rows), 0),
    )
    assert (effect.p, effect.n) == (pytest.approx(expected.pvalue), 9)
    assert (effect.ci_low, effect.ci_high) == pytest.approx(expected.confidence_interval())


def test_arms_between_subjects_get_welchs_t_and_within_them_the_paired_one(rng):
    asked = Contrast((A_B, Factor.of("arm", ("x", "y"))))
    x = study(rng, range(6), 20, step=0.5, arm="x", visit="1")
    for subjects, test in ((range(6, 16), stats.ttest_ind), (range(6), stats.ttest_rel)):
        y = study(rng, subjects, 20, differ=0.8, arm="y", visit="2")
        options = {"equal_var": False} if test is stats.ttest_ind else {}
        expected = test(differences(x), differences(y), **options)
        effect = trials.tested(pd.concat([x, y], ignore_index=True), asked, SETTINGS)
        assert effect.p == pytest.approx(expected.pvalue)


def test_three_arms_between_subjects_come_close_to_welchs_anova(rng):
    arms = {
        a: study(rng, range(n, n + 12), 20, step=s, arm=a)
        for a, n, s in (("x", 0, 0.4), ("y", 20, 0), ("z", 40, 0))
    }
    asked = Contrast((A_B, Factor.of("arm", tuple(arms))))
    effect = trials.tested(pd.concat(arms.values(), ignore_index=True), asked, SETTINGS)
    each = [differences(rows) for rows in arms.values()]
    assert effect.p == pytest.approx(oneway.anova_oneway(each).pvalue, rel=0.2)
    assert effect.size == pytest.approx(np.ptp([own.mean() for own in each]))


@pytest.mark.parametrize("subjects", [5, 6, 8])
def test_few_subjects_get_hotellings_test_whose_p_can_survive_a_correction(rng, subjects):
    rows = study(rng, range(subjects), 20, "abc", step=0.8)
    effect = trials.tested(rows, Contrast((Factor.of("condition", "abc"),)), SETTINGS)
    means = rows.pivot_table("value", "subject", "condition").to_numpy()
    assert effect.p == pytest.approx(multivariate.test_mvmean(np.diff(means)).pvalue)


def test_one_subjects_slope_and_error_are_those_of_a_robust_regression(rng):
    rows = study(
        rng, [0], 60, block=np.arange(120) // 40, x=rng.normal(size=120), z=rng.normal(size=120)
    )
    rows["value"] += 0.4 * rows["x"] + rows["z"] + rows["block"]
    fit = smf.ols("value ~ x + z + C(block)", rows).fit(cov_type="HC2")
    own = trials.estimated(rows, Contrast((), Slope("x"), ("z",)), SETTINGS).estimate(SETTINGS)
    assert (*own.sizes, *own.covariance[0]) == pytest.approx((fit.params["x"], fit.bse["x"] ** 2))


def test_what_sham_shares_is_no_interaction_however_the_gates_share_out_the_tasks(rng):
    """TMS slows one task alone, and aimed trials are rare in that one."""
    tables = []
    for task, aimed in (("slowed", 10), ("other", 90)):
        names = rng.permutation(np.repeat(list("abcd"), [aimed, 100 - aimed] * 2))
        values = np.isin(names, ["a", "b"]) * (task == "slowed") + rng.normal(0, 0.01, 200)
        tables.append(
            pd.DataFrame({"subject": "s", "task": task, "condition": names, "value": values})
        )
    effect = trials.tested(
        pd.concat(tables, ignore_index=True), Contrast((A_B.less("cd"),)), SETTINGS
    )
    assert abs(effect.size) < 0.01


def test_a_subject_who_broke_off_weighs_by_their_trials(rng):
    whole = study(rng, range(8), 100, step=0.4, differ=0.0)
    broken = study(rng, [9], 3, step=-4.0, differ=0.0)
    effect = trials.tested(
        pd.concat([whole, broken], ignore_index=True), Contrast((A_B,)), SETTINGS
    )
    assert (effect.n, effect.size) == (9, pytest.approx(differences(whole).mean(), abs=0.05))
    assert (
        effect.p < 0.01 < stats.ttest_1samp([*differences(whole), *differences(broken)], 0).pvalue
    )


def test_conditions_in_blocks_of_their_own_are_still_compared(rng):
    rows = study(rng, range(6), 20, step=1.0)
    effect = trials.tested(rows.assign(step=rows["condition"]), Contrast((A_B,)), SETTINGS)
    assert effect.p == pytest.approx(stats.ttest_1samp(differences(rows), 0).pvalue)


def test_answers_that_part_perfectly_are_found_and_constant_ones_are_not_tested(rng):
    rows = study(rng, [0], 10)
    for values, is_found in ((100.0 * (rows["condition"] == "a"), True), (100.0, False)):
        effect = trials.tested(rows.assign(value=values), Contrast((A_B,)), SETTINGS)
        assert effect.p < 0.001 if is_found else np.isnan(effect.p)


def visits(*counts_and_rises):
    tables = [
        pd.DataFrame(
            {"time": time, "value": np.full(count, rise * (time != "before")), "visit": str(number)}
        )
        for number, (counts, rise) in enumerate(counts_and_rises)
        for time, count in zip(["before", "after 0 min", "after 9 min"], counts, strict=False)
    ]
    return course.in_course(pd.concat(tables, ignore_index=True).assign(subject="s", arm=""))


@pytest.mark.parametrize(
    ("other", "size"), [((40, 1), 1.0), ((40, 40), 1.0), ((40, 40, 1), 1.0), ((10, 10, 10), 1.2)]
)
def test_a_broken_visit_gives_way_and_a_short_one_weighs_less(other, size):
    both = visits(((40, 40, 40), 1.0), (other, 2.0))
    assert trials.tested(both, Contrast((course.CHANGE,)), SETTINGS).size == pytest.approx(size)


def test_a_covariate_that_changes_with_time_can_be_allowed_for(rng):
    rows = visits(((60, 60, 60), 0.0))
    rows["x"] = rng.normal(size=180) + (rows["when"] == "after")
    rows["value"] = rows["x"] + rng.normal(0, 0.05, 180)
    sizes = [
        trials.tested(rows, Contrast((course.CHANGE,), None, of), SETTINGS).size
        for of in ((), ("x",))
    ]
    assert sizes == pytest.approx([1, 0], abs=0.3)


def test_the_interval_of_a_depth_is_that_of_hotellings_region():
    """Four subjects' weights lie about (1, 0) with a covariance of 0.01 / 1.5 each way."""
    radians, tables = np.radians(np.arange(0, 1440, 90)), []
    for subject, (a, b) in enumerate([(1.1, 0), (0.9, 0), (1, 0.1), (1, -0.1)]):
        values = a * np.cos(radians) + b * np.sin(radians)
        tables.append(
            pd.DataFrame({"phase": np.degrees(radians), "value": values, "subject": subject})
        )
    effect = trials.tested(pd.concat(tables), Contrast((), Slope("phase", True)), SETTINGS)
    radius = np.sqrt(3 * 19.0 * 0.01 / 1.5 / 4)  # F(2, 2) is 19 at 5 %
    assert (effect.ci_low, effect.ci_high) == pytest.approx(
        2 + np.array([-2, 2]) * radius, abs=0.01
    )


def test_the_mixed_model_gives_lme4s_figures_for_the_growth_of_pigs():
    """lmer(Weight ~ Time + (1 + Time | Pig), dietox), the example of the library's own manual."""
    pigs = pd.read_csv(resources.files("statsmodels") / "regression/tests/results/dietox.csv")
    terms = np.c_[np.ones(len(pigs)), pigs["Time"]]
    sizes, covariance = fit_mixed(pigs["Weight"].to_numpy(), terms, pigs["Pig"].to_numpy())
    assert sizes == pytest.approx([15.738650, 6.939014], rel=1e-4)
    assert np.sqrt(np.diag(covariance)) == pytest.approx([0.5501253, 0.0798254], rel=2e-3)


def test_the_mixed_model_is_the_whole_one_with_each_subjects_own_level(rng):
    rows = pd.concat(
        [study(rng, [n], 8 + 9 * n, step=0.5, differ=0.6) for n in range(10)], ignore_index=True
    )
    rows["x"] = (rows["condition"] == "a") - 0.5
    whole = smf.mixedlm(
        "value ~ 0 + C(subject) + x", rows, groups="subject", re_formula="0 + x"
    ).fit()
    own = trials.estimated(rows, Contrast((A_B,)), SETTINGS).estimate(SETTINGS, mixed=True)
    assert (*own.sizes, *own.covariance[0] ** 0.5) == pytest.approx(
        (whole.params["x"], whole.bse["x"]), rel=0.01
    )
    assert own.df == pytest.approx(9)
