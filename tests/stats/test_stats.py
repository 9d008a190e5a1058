import itertools

import numpy as np
import pandas as pd
import pingouin
import pytest
from numpy.testing import assert_allclose
from scipy.stats import sem

from skeeg.stats import paired_tests, repeated_measures_anova, summary_table


def study(n_subjects=12, methods="DACB", durations=(1.0,), seed=0):
    """Two folds a cell, shuffled, with noise that grows by method and so is not spherical."""
    rng = np.random.default_rng(seed)
    skill = rng.normal(0, 0.04, n_subjects)
    cells = itertools.product(enumerate(methods), durations, range(n_subjects), range(2))
    rows = [
        (name, d, f"s{s}", fold, 0.5 + skill[s] + 0.012 * m * d + rng.normal(0, 0.004 + 0.02 * m))
        for (m, name), d, s, fold in cells
    ]
    return pd.DataFrame(rows, columns=["method", "duration", "subject", "fold", "auc"])


def three_subjects(names="AB"):
    scores = [0.70, 0.75, 0.80, 0.74, 0.80, 0.86]
    methods = [name for name in names for _ in range(3)]
    return pd.DataFrame({"method": methods, "subject": [1, 2, 3] * 2, "auc": scores})


@pytest.mark.parametrize(("correction", "theirs"), [("holm", "holm"), ("bonferroni", "bonf")])
def test_paired_tests_equal_pingouin(correction, theirs):
    results = study().sample(frac=1, random_state=0)
    ours = paired_tests(results, "auc", reference="D", correction=correction)
    wide = results.pivot_table("auc", "subject", "method")
    expected = pd.concat(pingouin.ttest(wide[name], wide["D"], paired=True) for name in ours.index)
    assert_allclose(ours[["t", "df", "p"]], expected[["T", "dof", "p_val"]].astype(float))
    assert_allclose(ours.p_adjusted, pingouin.multicomp(ours.p.to_numpy(), method=theirs)[1])


@pytest.mark.parametrize(("methods", "seed"), [("DACB", 0), ("DAC", 1), ("ABCDEF", 2)])
def test_one_way_anova_equals_pingouin(methods, seed):
    results = study(methods=methods, seed=seed).sample(frac=1, random_state=0)
    ours = repeated_measures_anova(results, "auc").loc["method"]
    theirs = pingouin.rm_anova(results, "auc", "method", "subject", correction=True, effsize="np2")
    assert_allclose(
        ours[["F", "df1", "df2", "p_uncorrected", "p_corrected", "epsilon", "mauchly_w"]],
        theirs.loc[0, ["F", "ddof1", "ddof2", "p_unc", "p_GG_corr", "eps", "W_spher"]].astype(
            float
        ),
    )
    assert ours.partial_eta_squared == pytest.approx(theirs.np2[0])
    # Implementations differ in a coefficient of the expansion's second-order term.
    assert ours.mauchly_p == pytest.approx(theirs.p_spher[0], rel=0.02)
    assert ours.p == (ours.p_corrected if ours.mauchly_p < 0.05 else ours.p_uncorrected)


@pytest.mark.filterwarnings("ignore:Epsilon values")
@pytest.mark.parametrize("durations", [(1.0, 0.5), (0.5, 2.0, 1.0)])
def test_two_way_anova_equals_pingouin(durations):
    results, within = (
        study(durations=durations).sample(frac=1, random_state=0),
        ["method", "duration"],
    )
    ours = repeated_measures_anova(results, within=within)
    theirs = pingouin.rm_anova(results, "auc", within, "subject")
    assert ours.index.tolist() == theirs.Source.tolist()
    assert_allclose(
        ours[["F", "df1", "df2", "p_uncorrected"]], theirs[["F", "ddof1", "ddof2", "p_unc"]]
    )
    assert_allclose(ours[["epsilon", "p_corrected"]], theirs[["eps", "p_GG_corr"]])


def in_tasks(results, sizes):
    """Divide the subjects into tasks, each of which favours other methods."""
    task = np.repeat(range(len(sizes)), sizes)[results.subject.str[1:].astype(int)]
    bonus = 0.02 * task * results.method.isin(["A", "B"])
    return results.assign(task=[f"t{each}" for each in task], auc=results.auc + bonus)


@pytest.mark.parametrize("sizes", [(6, 6), (5, 4, 9)])
def test_mixed_anova_equals_pingouin(sizes):
    results = in_tasks(study(sum(sizes)), sizes).sample(frac=1, random_state=0)
    ours = repeated_measures_anova(results, "auc", between="task")
    theirs = pingouin.mixed_anova(results, "auc", "method", "subject", "task", correction=True)
    assert ours.index.tolist() == ["task", "method", "task * method"]
    assert_allclose(
        ours[["F", "df1", "df2", "p_uncorrected", "partial_eta_squared"]],
        theirs[["F", "DF1", "DF2", "p_unc", "np2"]],
    )
    wide = results.pivot_table("auc", ["task", "subject"], "method")
    pooled = pingouin.epsilon(wide - wide.groupby("task").transform("mean"))
    assert_allclose(ours.epsilon, [1, pooled, pooled])


def test_a_mixed_anova_with_two_factors_within_extends_that_with_one():
    results = in_tasks(study(durations=(1.0, 2.0)), (5, 7))
    both = repeated_measures_anova(results, "auc", within=["method", "duration"], between="task")
    for factor in ("method", "duration"):
        one = repeated_measures_anova(results, "auc", within=factor, between="task")
        assert_allclose(both.loc[one.index], one)
    gains = results.assign(auc=results.auc * (2 * results.duration - 3))
    theirs = pingouin.mixed_anova(gains, "auc", "method", "subject", "task")
    assert_allclose(both.F[["method * duration", "task * method * duration"]], theirs.F[1:])


def test_standard_errors():
    results = study()
    means = results.query("method == 'B'").groupby("subject").auc.mean()
    table = summary_table(results, "auc", spread="sem", percent=False, decimals=5)
    assert table.loc["B", "auc"] == f"{means.mean():.5f} ± {sem(means):.5f}"


def test_too_few_subjects_for_mauchly_means_the_correction_applies():
    anova = repeated_measures_anova(study(3, "ABCDE"), "auc").iloc[0]
    assert np.isnan(anova.mauchly_p)
    assert anova.p == anova.p_corrected != anova.p_uncorrected


@pytest.mark.filterwarnings("error")
def test_methods_that_differ_by_rounding_do_not_differ():
    results = three_subjects().assign(auc=[0.3, 0.6, 0.7, 0.1 + 0.2, 0.2 + 0.4, 0.1 * 7])
    assert paired_tests(results).p.item() == 1
    assert repeated_measures_anova(results).p.item() == 1


def test_table_in_each_output():
    results = three_subjects().assign(
        itr=lambda table: 100 * table.auc[::-1].to_numpy(), fit_time=0.5
    )
    assert summary_table(results, output="markdown").splitlines() == [
        "| method | auc (%)     | itr         |",
        "| ------ | ----------- | ----------- |",
        "| A      | 75.0 ± 5.0* | 80.0 ± 6.0* |",
        "| B      | 80.0 ± 6.0  | 75.0 ± 5.0  |",
    ]
    latex = summary_table(results, "auc", reference="A", decimals=0, output="latex").splitlines()
    assert latex[2] == r"method & auc (\%) \\"
    assert latex[4:6] == [r"A & 75 $\pm$ 5 \\", r"B & 80 $\pm$ 6$^{*}$ \\"]
    assert summary_table(results, "fit_time").iloc[0].to_dict() == {"fit_time": "0.5 ± 0.0"}
    assert summary_table(results.query("subject == 1"), "auc").iloc[:, 0].tolist() == [
        "70.0",
        "74.0",
    ]


def test_table_by_condition_averages_folds_first():
    results = study(30, durations=(1.0, 4.0))
    table = summary_table(results, by="duration", reference="D", percent=False, decimals=4)
    assert table.index.tolist() == list("DACB")
    means = results.query("method == 'C' and duration == 4").groupby("subject").auc.mean()
    assert table.loc["C", "auc, duration=4.0"] == f"{means.mean():.4f} ± {means.std():.4f}***"


@pytest.mark.parametrize(
    ("name", "markdown", "latex"),
    [
        ("007", "007", "007"),
        (1000.0, "1000.0", "1000.0"),
        ("a|b\n*c*", r"a\|b \*c\*", r"a\textbar{}b {*}c{*}"),
        ("_x_y & 5%", r"\_x_y \& 5%", r"\_x\_y \& 5\%"),
        (
            r"[$\a$]<b>",
            r"\[\$\\a\$\]\<b\>",
            r"{[}\$\textbackslash{}a\${]}\textless{}b\textgreater{}",
        ),
    ],
)
def test_method_names_stay_text(name, markdown, latex):
    results = three_subjects([name, "1e3"])
    assert summary_table(results).index.tolist() == [str(name), "1e3"]
    assert summary_table(results, output="markdown").splitlines()[2].startswith(f"| {markdown} ")
    assert summary_table(results, output="latex").splitlines()[4].startswith(f"{latex} & ")


def test_a_failed_fold_removes_its_subject_from_every_method():
    results = study()
    expected = summary_table(results.query("subject != 's0'"), "auc")
    results.loc[0, "auc"] = np.nan
    with pytest.warns(UserWarning, match=r"subjects \['s0'\]"):
        assert summary_table(results, "auc").equals(expected)
    results.loc[results.method == "D", "auc"] = np.nan
    with pytest.warns(UserWarning, match=r"Leaving out \['D'\]"):
        assert summary_table(results, "auc").iloc[0, 0] == "n/a"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda results: paired_tests(results), "Choose one with score="),
        (lambda results: paired_tests(results, "acc"), r"no columns \['acc'\]"),
        (lambda results: paired_tests(results[:2], "auc"), "at least 2 subjects"),
        (lambda results: summary_table(results, reference="Z"), "reference must be one of"),
        (lambda results: summary_table(results, correction="fdr"), "correction must be one of"),
        (lambda results: summary_table(results[:0]), "DataFrame with rows"),
        (lambda results: repeated_measures_anova(results, within="duration"), "2 levels"),
        (lambda results: repeated_measures_anova(results, between="duration"), "2 groups"),
        (lambda results: repeated_measures_anova(results, "auc", between="fold"), "several groups"),
        (lambda results: repeated_measures_anova(results, between="method"), "both within and"),
        (lambda results: summary_table(results, spread="se"), "spread must be one of"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(study())
