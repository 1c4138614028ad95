"""Whatever the route, a flag changes what is written, or else it is reported or refused."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import multistate as ms
from multistate.cli import main
from multistate.cli.input_options import FLAGS
from tests.build import per_state, random_flows
from tests.surveys import simulated_waves

FLAGS_OF = {
    "convert": """--interval 4|--to-interval 2|--population more.csv|--mortality vital.csv
        |--method linear|--repair diagonal|--model model.csv|--exit-rate 0.06|--register exits.csv
        |--short short.csv|--short-interval 2|--repeat-rate 2|--save-model saved.csv|--age-at start
        |--youngest copy|--to-age-at start|--chain|--ages 0,20|--merge X=A,B|--over sex
        |--question birthplace|--to-question duration|--origins past.csv|--stay 1|--to-stay 1
        |--prior typical|--prior model.csv|--age-method smooth
        |--annual|--split-ages|--draws 3|--seed 1|--exact|--sample-size 500|--level 0.5""",
    "life-table": """--moves moves.csv|--rates rates.csv|--transitions census.csv
        |--probabilities p.csv|--interval 4|--population more.csv|--deaths deaths.csv
        |--mortality vital.csv|--age-at start|--youngest copy|--method linear|--repair diagonal
        |--radix 10|--infant-separation 0.5|--start-distribution born.csv|--variables deaths
        |--death-probabilities vital.csv|--survivors vital.csv|--separation graduated
        |--extend-to 100|--model model.csv|--age-method smooth|--prior typical|--exit-rate 0.06
        |--register exits.csv|--short short.csv|--short-interval 2|--repeat-rate 2|--stay 1
        |--save-model saved.csv|--question last-move|--origins past.csv|--draws 3|--seed 1
        |--level 0.5|--between 10,20|--discount 0.03|--prevalence vital.csv
        |--respondents people.csv|--in-institutions vital.csv""",
    "explain-expectancy": """--rates rates.csv|--mortality vital.csv|--survivors vital.csv
        |--death-probabilities vital.csv|--probabilities p.csv|--interval 5|--compare sex=M,F
        |--scheme arriaga|--relative|--state C|--start-state B|--start-distribution born.csv
        |--from-age 10|--to-age 20|--method linear|--separation graduated
        |--infant-separation 0.5""",
    "project": """--population more.csv|--rates rates.csv|--moves moves.csv|--flows moves.csv
        |--mortality vital.csv|--deaths deaths.csv|--fertility fertility.csv|--births births.csv
        |--immigration deaths.csv|--emigration vital.csv|--emigrants deaths.csv|--totals totals.csv
        |--start 2001|--steps 1|--method linear|--sex-ratio 1.1|--female M|--open-group classic
        |--save-accounts saved.csv|--daughters 0.5|--transitions census.csv|--probabilities p.csv
        |--age-at start|--youngest copy|--by-cohort|--departures exits.csv|--arrivals exits.csv
        |--fixed-departures exits.csv|--no-migration|--net-migration deaths.csv|--single-years
        |--fixed-emigrants deaths.csv|--infant-separation 0.5|--child-state children.csv
        |--special deaths.csv|--details ages|--paths total_fertility=2005:2|--scenario low
        |--constraints births=5000|--history total_fertility=totals.csv|--draws 3|--seed 1
        |--level 0.5|--observed totals.csv|--save-errors saved.csv|--save-indicators saved.csv
        |--working-ages 10,30|--counts-year 2000""",
    "project-flows": """--year 2010|--components D|--trend damped|--match O|--total 50
        |--value O=shares.csv|--window 1|--damping 0.9|--level 0.8|--backtest""",
    "describe": "--population more.csv|--coding effect|--model O,D|--what indices",
    "estimate": """--offset moves.csv|--margin columns.csv|--departures rows.csv
        |--arrivals columns.csv|--start-population rows.csv|--end-population columns.csv
        |--survival 0.9|--mortality vital.csv|--interval 10|--no-children|--net net.csv
        |--total 5000|--whole
        |--age-profile vital.csv|--migrant-share vital.csv|--no-stayers|--fixed fixed.csv
        |--start-stocks past.csv|--end-stocks past.csv|--system open|--minimum-weight 0.5
        |--by-birthplace|--save-accounts saved.csv
        |--sent moves.csv|--received moves.csv|--reference B|--reference-side sender|--over sex
        |--sender-stay 0.5|--receiver-stay 0.5|--to-stay 0.5|--population people.csv
        |--model model.csv|--formula origin|--covariate x=past.csv|--level 0.5
        |--save-intervals saved.csv|--save-factors saved.csv
        |--fill-zeros 2|--reconcile 0|--method margins|--births births.csv|--deaths deaths.csv
        """,
    "fit-schedule": """--population more.csv|--parameters 9|--student-peak|--likelihood binomial
        |--age-range 5,60|--fix mu2=25|--bound c=0.5,1|--save-fitted saved.csv|--smooth
        |--standard vital.csv|--over sex|--penalty 3|--draws 3|--seed 1""",
    "fit-panel": """--wide age=later#|--states A=B,B=A,dead=dead|--time x|--death B
        |--death-age x|--alive-age traced|--exact-death|--sets alive=A,B|--transitions A:B
        |--formula 1|--formula-for A:B=1|--shared age|--cuts 65|--step 2|--misclassified A:B
        |--weights survey|--cluster z|--errors robust|--profiles who.csv|--from-age 62|--to-age 70
        |--start-distribution stable|--start-window 1|--draws 3|--seed 1|--level 0.5
        |--prevalence-ages 60,70
        |--save-coefficients saved.csv|--save-rates saved.csv|--save-prevalence saved.csv""",
    "life-histories": """--what cumulative|--ages 0,25|--death C|--formula z|--profiles who.csv
        |--destination-formula age|--baseline gompertz|--cause-specific|--origin A|--reference A
        |--shape x|--shared x|--strata z|--ties breslow|--age 25|--from-age 5|--pooled
        |--errors robust|--cluster z|--weights survey|--draws 3|--seed 1|--level 0.5
        |--save-predicted saved.csv|--save-covariance saved.csv""",
}
LINES = [
    "convert census.csv --from transitions --to probabilities",
    "convert census.csv --from transitions --interval 5 --to rates --age-at end",
    "convert p.csv --from probabilities --interval 5 --to probabilities --to-interval 1",
    "convert moves.csv --from moves --to rates --population people.csv",
    "convert rates.csv --from rates --to probabilities --to-interval 5 --to-age-at end",
    "convert rates.csv --from rates --to frequencies --interval 5",
    "life-table --mortality vital.csv",
    "life-table --rates rates.csv --mortality vital.csv",
    "life-table --transitions census.csv --interval 5 --age-at end --mortality vital.csv",
    "project --population people.csv --rates rates.csv --mortality vital.csv "
    "--fertility fertility.csv --start 2000 --steps 2",
    "project --population people.csv --transitions census.csv --age-at end --mortality vital.csv "
    "--fertility fertility.csv --start 2000 --steps 2",
    "project-flows history.csv --year 2008 --trend linear",
    "project-flows history.csv --backtest",
    "explain-expectancy --mortality vital.csv",
    "explain-expectancy --rates rates.csv --mortality vital.csv --start-state A --state B "
    "--compare sex=F,M",
    "describe moves.csv",
    "describe moves.csv --what totals",
    "estimate --offset past.csv --departures rows.csv --arrivals columns.csv",
    "estimate --margin rows.csv --margin columns.csv",
    "estimate --start-stocks stocks.csv --end-stocks later.csv",
    "estimate --sent moves.csv --received arrived.csv --reference A --over age",
    "estimate --net net.csv --total 500",
    "estimate --start-population people.csv --end-population more.csv --interval 5 "
    "--survival 0.97 --no-children",
    "fit-schedule profile.csv --parameters 7",
    "fit-panel waves.csv --transitions all --death dead --no-exact-death --draws 2",
    pytest.param("fit-schedule moves.csv --population people.csv --smooth", marks=pytest.mark.slow),
    *(
        pytest.param(f"life-histories lives.csv {line}", marks=pytest.mark.slow)
        for line in (
            "--ages 0,20",
            "--what probabilities --ages 0,20",
            "--ages 0,20 --formula x --profiles who.csv",
            "--what exit --formula x",
            "--what destination --formula x",
            "--what state --age 30 --formula x",
        )
    ),
]
SHARED = {*FLAGS.values(), "--out", "--layout", "--report", "--chunks", "--scheduler", "--config"}


def options_of(name):
    return [option.split() for option in FLAGS_OF[name].split("|")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    labels = {"sex": ["F", "M"], "age": range(0, 40, 5)}
    moves = random_flows(0, 3, **labels)
    moves.loc[{"origin": "A", "destination": "C"}] = 0  # So that there is something to repair.
    people = per_state(np.full((2, 8, 3), 5000), **labels)
    census = moves + 3000 * xr.DataArray(np.eye(3), dims=("origin", "destination"))
    vital = xr.DataArray(np.linspace(0.01, 0.03, 8), {"age": labels["age"]})
    flat = moves.sum(["sex", "age"])
    tables = {
        "moves": moves,
        "people": people,
        "more": 2 * people,
        "census": census,
        "short": census + 2 * (census - moves),
        "p": ms.probabilities_from_counts(census),
        "rates": moves / 5000,
        "vital": vital,
        "deaths": people / 100,
        "exits": people / 10,
        "births": people.sel(sex="F", age=[15, 20, 25], drop=True) / 10,
        "fertility": 0.1 * (vital.age > 15) * (vital.age < 35),
        "net": per_state([-30, 10, 21]),
        "born": per_state([1, 2, 3]),
        "shares": per_state([0.2, 0.3, 0.5]),
        "totals": xr.DataArray([3e5], {"year": [2005]}),
        "history": random_flows(1, 3, year=range(2002, 2007)),
        "past": flat,
        "stocks": census.sum(["sex", "age"]),
        "later": 1.01 * census.sum(["sex", "age"]) + flat,
        "arrived": 0.8 * moves + 3,
        "children": ms.probabilities_from_counts(census.sum(["sex", "age"])),
        "rows": (flat + 50).sum("destination"),
        "columns": (flat + 50.01).sum("origin"),
        "fixed": (flat / 2).where((flat.origin == "B") & (flat.destination == "A")),
        "profile": ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 90, 5)),
        "model": xr.Dataset({"return_share": 0.3, "return_rate": 0.7}),
    }
    path = tmp_path_factory.mktemp("flags")
    for name, table in tables.items():
        ms.write_table(table, path / f"{name}.csv")
    lives = ms.simulate_episodes(tables["rates"].sel(sex="F") + 0.03, 30, seed=0, end_age=40)
    lives.assign(x=lives.person % 2, z=lives.person % 3).to_csv(path / "lives.csv", index=False)
    waves = simulated_waves(150)
    later = {f"later{k}": waves[f"age{k}"] + 1 for k in range(1, 5)}
    waves.assign(**later).to_csv(path / "waves.csv", index=False)
    (path / "who.csv").write_text("x\n0\n1\n")
    return path


def outcome(words):
    """The exit status, the messages, and all that is printed or written."""
    Path("out.csv").unlink(missing_ok=True)
    result = CliRunner().invoke(main, [*words, "--out", "out.csv"], catch_exceptions=False)
    written = Path("out.csv").read_text() if result.exit_code == 0 else ""
    return result.exit_code, result.stderr, result.stdout + written


@pytest.mark.parametrize("line", LINES)
@pytest.mark.slow
def test_each_flag_changes_the_result_or_is_reported(folder, line):
    with contextlib.chdir(folder):
        words = line.split()
        status, told, result = outcome(words)
        assert status == 0, told
        silent = []
        for option in [*options_of(words[0]), ["--layout", "matrix"]]:
            if f" {' '.join(option)} " in f"{line} ":
                continue
            status, now_told, now = outcome([*words, *option])
            new = [text for text in now_told.splitlines() if text not in told]
            reported = any(option[0] in text and "more than once" not in text for text in new)
            if status == 0 and now == result and not reported:
                silent.append(option[0])
        # A census's years and question are facts about it, whether or not they are needed.
        # The method that the inputs imply may be named.
        silent = [flag for flag in silent if (words[0], flag) != ("estimate", "--method")]
        assert not set(silent) - ({"--interval", "--question"} if line == LINES[0] else set())


@pytest.mark.parametrize("name", sorted(set(main.commands) - {"demo", "inspect"}))
def test_no_flag_is_left_untried(name):
    flags = {option.opts[0] for option in main.commands[name].params} - {"path", "--from", "--to"}
    assert flags - SHARED == {option[0] for option in options_of(name)}
