"""The printed tables of Rogers, Willekens, Little and Raymer (2002) and Raymer and Rogers (2007).

A table of components has the interactions, the row effects last in each row, and then a row of
column effects and the overall effect. `x` marks a cell that the scan leaves illegible.
"""

import numpy as np
import pytest

import multistate as ms

US = ms.datasets.us_regions()
NOW, PAST = US.sel(year=1985), US.sel(year=1975)


def printed(text):
    return np.array([row.replace("x", "nan").split() for row in text.split(";")], dtype=float)


def assert_printed(ours, text, atol):
    expected = printed(text)
    legible = ~np.isnan(expected)
    np.testing.assert_allclose(np.asarray(ours)[legible], expected[legible], rtol=0, atol=atol)


def assert_components(parts, text, atol=5.1e-5, overall=None):
    table = np.block(
        [[parts.OD.values, parts.O.values[:, None]], [parts.D.values, parts["T"].values]]
    )
    assert_printed(table, text, atol)
    if overall:
        assert parts["T"] == pytest.approx(overall, abs=1)


def effects(table):
    return ms.decompose(table, coding="effect")


@pytest.fixture(scope="module")
def predicted():
    return ms.fit_margins([NOW.sum("destination"), NOW.sum("origin")], offset=PAST).fitted


def test_table_2():
    assert_components(
        effects(NOW),
        """34.3181 .2087 .5161 .2706 .8381; .2334 24.5432 .4140 .4217 1.0744;
        .4084 .4572 13.4176 .3991 1.3624; .3057 .4270 .3488 21.9571 .8152;
        .6489 .8908 1.7639 .9808 x""",
        overall=2157393,
    )
    assert_components(
        effects(PAST),
        """32.9459 .2283 .4443 .2992 .9757; .2374 22.2685 .4172 .4533 1.1398;
        .4348 .4361 14.1915 .3716 1.2235; .2940 .4510 .3801 19.8385 .7349;
        .5723 .9164 1.7531 1.0876 x""",
        overall=2117193,
    )


def test_last_category_coding():
    parts = ms.decompose(NOW, coding="last").sel(origin="Northeast", destination="South")
    assert parts["T"] == pytest.approx(37_872_893)
    np.testing.assert_allclose([parts.O, parts.D], [0.0127, 0.0286], atol=5e-5)
    assert pytest.approx(120.05, abs=0.005) == parts.OD


def test_table_3(predicted):
    assert_printed(
        predicted,
        """40247631 416802 1464622 595017; 360206 50491625 1708088 1119499;
        790480 1184882 69615788 1099371; 342791 785902 1196007 37648169""",
        atol=1,
    )
    assert_components(
        effects(predicted),
        """32.9459 .2283 .4443 .2992 .8677; .2374 22.2685 .4172 .4533 1.0777;
        .4348 .4361 14.1915 .3716 1.2912; .2940 .4510 .3801 19.8385 .8282;
        .6248 .9337 1.6859 1.0169 x""",
        overall=2253436,
    )


def test_table_4(predicted):
    assert_components(
        ms.component_ratios(effects(NOW), effects(PAST)),
        """1.0417 .9141 1.1615 .9042 .8589; .9830 1.1022 .9923 .9302 .9427;
        .9391 1.0484 .9455 1.0743 1.1135; 1.0399 .9468 .9177 1.1068 1.1092;
        1.1337 .9721 1.0062 .9018 1.0190""",
    )
    assert_components(
        ms.component_ratios(effects(predicted), effects(PAST)),
        """1 1 1 1 .8893; 1 1 1 1 .9455; 1 1 1 1 1.0554; 1 1 1 1 1.1269;
        1.0916 1.0189 .9617 .9349 1.0644""",
    )


@pytest.mark.parametrize(
    ("year", "flows", "parameters", "overall", "r2"),
    [
        (
            1985,
            """0 535839 1349561 576353; 442768 0 1793640 766005; 720681 1159163 0 1246806;
            315340 507201 1277434 0""",
            """0 1 1 1 .7786; 1 0 1 1 1.0348; 1 1 0 1 1.6843; 1 1 1 0 .7370;
            .5458 .8778 2.2108 .9442 x""",
            784038,
            0.89,
        ),
        (
            1975,
            """0 604551 1381715 727187; 434027 0 1866435 982292; 530016 997240 0 1199536;
            270388 508742 1162741 0""",
            """0 1 1 1 .8546; 1 0 1 1 1.1544; 1 1 0 1 1.4096; 1 1 1 0 .7191;
            .4834 .9096 2.0788 1.0941 x""",
            777788,
            0.91,
        ),
    ],
)
def test_table_5(year, flows, parameters, overall, r2):
    fit = ms.fit_loglinear(US, "quasi-independence").sel(year=year)
    assert_printed(fit.fitted, flows, atol=1)
    parts = effects(fit.fitted)
    assert_components(parts, parameters, overall=overall)
    assert_components(fit.assign(OD=parts.OD), parameters, overall=overall)
    assert fit.r2 == pytest.approx(r2, abs=0.005)


def test_tables_6_and_7():
    now, past = ms.neutral_flows(NOW), ms.neutral_flows(PAST)
    assert_printed(
        now,
        """40358666 763325 1033664 568417; 763325 50903206 1298717 714171;
        1033664 1298717 69391039 967102; 568417 714171 967102 37723179""",
        atol=1,
    )
    # The printed row totals for 1975-80 are themselves up to 2 above those of Table 1.
    assert_printed(
        past,
        """39244885 819146 1047581 553876; 819146 49687417 1320629 698242;
        1047581 1320629 63912039 892960; 553876 698242 892960 33370680""",
        atol=2,
    )
    assert_components(
        effects(now),
        """22.3008 .3551 .3824 .3302 .8774; .3551 19.9338 .4045 .3493 1.0422;
        .3824 .4045 17.1870 .3762 1.3105; .3302 .3493 .3762 23.0443 .8345;
        .8774 1.0422 1.3105 .8345 x""",
        overall=2350878,
    )
    assert_components(
        effects(past),
        """20.9493 .3671 .3899 .3335 .9014; .3671 x .4127 .3530 1.0736;
        .3899 .4127 16.5825 .3748 1.2930; .3335 .3530 .3748 22.6629 .7992;
        .9014 1.0736 1.2930 .7992 x""",
        overall=2305465,
    )
    # Those two persons are enough to tip this cell's last digit.
    assert effects(past).OD[1, 1] == pytest.approx(18.6985, abs=1e-4)


def test_table_8():
    now = ms.compare_with_neutral(NOW)
    assert_printed(
        now.ratio,
        """.9976 .4403 1.5922 .8441; .4599 .9956 1.3034 1.3424; .7535 .9218 1.0025 1.1898;
        .6138 .9367 1.1189 1.0040""",
        atol=5.1e-5,
    )
    assert_printed(
        ms.compare_with_neutral(PAST).ratio,
        """.9925 .5276 1.5359 1.2139; .4003 .9910 1.3365 1.7041; .6154 .7839 1.0084 1.1723;
        .4727 .9210 1.1612 1.0061""",
        atol=5.1e-5,
    )
    # Panel B agrees with Tables 2 and 7 only to their four digits, over a divisor near a third.
    rounding = 3 * 5e-5 + 5e-5
    assert_components(
        ms.component_ratios(effects(NOW), effects(ms.neutral_flows(NOW))),
        """x .5878 x x .9552; .6573 1.2312 1.0236 1.2073 x; 1.0680 1.1304 .7807 x x; x x x x x;
        x .8547 x 1.1754 .9177""",
        atol=rounding,
    )
    assert_components(
        ms.component_ratios(effects(PAST), effects(ms.neutral_flows(PAST))),
        """1.5726 .6218 1.1396 .8972 1.0824; .6466 1.1909 1.0110 1.2842 1.0617;
        1.1153 1.0568 .8558 .9914 .9463; .8816 1.2777 1.0140 .8754 .9196;
        .6349 .8536 1.3559 1.3609 .9183""",
        atol=rounding,
    )
    np.testing.assert_allclose(now.emissiveness[[0, 3]], [1.04, 0.93], atol=0.005)
    np.testing.assert_allclose(
        now.attractiveness.sel(destination="South")[[0, 3]], [1.53, 1.20], atol=0.005
    )


def test_mexican_components():
    assert_components(
        ms.decompose(ms.datasets.mexico_1995()),
        """0 2.354 1.419 .692 .121; 1.703 0 1.242 .428 .268; 1.039 1.286 0 2.027 .395;
        .616 .958 2.299 0 .216; .384 .245 .230 .141 1763178""",
        atol=5e-4,
    )
    assert_components(
        ms.decompose(ms.datasets.mexico_infants_2000()),
        """0 2.046 1.272 .309 .194; 2.222 0 1.166 .395 .297; .810 1.389 0 2.421 .340;
        .387 .774 2.402 0 .170; .278 .294 .277 .152 227689""",
        atol=5e-4,
    )


def test_us_division_components_to_the_rounding_of_thousands():
    flows = ms.datasets.us_divisions_1995()
    parts = ms.decompose(flows)
    expected = printed(
        """0 2.755 .686 .388 1.583 .374 .494 .573 1.092;
        2.464 0 .820 .344 2.120 .445 .466 .516 .765;
        .647 .926 0 1.794 1.247 1.589 .934 .920 .913;
        .460 .523 2.015 0 .658 .687 1.647 1.390 1.054;
        1.486 2.341 1.500 .786 0 2.075 1.225 .674 1.063;
        .393 .532 1.688 .664 1.641 0 1.554 .425 .592;
        .519 .652 1.071 1.704 .992 1.516 0 1.185 1.281;
        .653 .662 .967 1.612 .587 .481 1.495 0 2.883;
        .873 .862 .892 1.082 .732 .570 1.291 2.570 0"""
    )
    # Half a thousand in the cell, and two thousand in each of its smallest possible margins.
    allowed = expected * (500 / flows.values.clip(1) + 2 * 2 / 696) + 5e-4
    assert (np.abs(parts.OD.values - expected) <= allowed).all()
    assert_printed([parts.O, parts.D], """.053 .143 .151 .079 .162 .065 .101 .094 .152;
        .047 .078 .116 .075 .244 .080 .108 .134 .119""", atol=7e-4)  # fmt: skip


def test_infant_migration_estimation():
    flows = ms.datasets.us_divisions_1995()
    fit = ms.estimate_from_infants(
        ms.datasets.us_divisions_infants_2000(),
        departures=flows.sum("destination"),
        arrivals=flows.sum("origin"),
    )
    figures = ms.goodness_of_fit(flows, fit.fitted)
    assert figures.r2 == pytest.approx(0.985, abs=5e-4)
    assert figures.g2 == pytest.approx(131_316, abs=0.5)
