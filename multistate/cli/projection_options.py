"""The flags of `multistate project`, by subject."""

import click

from multistate.ages.lexis import PLANS
from multistate.cli.file_option import Table
from multistate.cli.lacking import Gathered
from multistate.cli.named_values import Named, with_configured
from multistate.cli.options import OUTPUT, method_option, numbers, together, words
from multistate.cli.scenarios import picked_scenarios
from multistate.kernels.cohorts.controls import SIGNS
from multistate.projection.accuracy import USUAL_LEVEL
from multistate.projection.newborn import USUAL_SEX_RATIO
from multistate.projection.path_anchors import KINDS
from multistate.projection.population import OPEN_GROUPS

ANCHORS = "NAME=FILE|NAME=[LABEL:]YEAR:VALUE,..."

base_options = together(
    click.option(
        "--population",
        type=Table("population"),
        cls=Gathered,
        required=True,
        help="Persons by state, age and perhaps sex. If it has several years, that of --start is "
        "projected.",
    ),
    click.option("--start", type=int, cls=Gathered, required=True, help="The base year."),
    click.option(
        "--counts-year",
        type=int,
        metavar="YEAR",
        help="The year of the deaths, births, emigrants, moves or departures whose files have "
        "none. Its population divides them; by default that of --start does.",
    ),
    click.option(
        "--steps",
        type=int,
        cls=Gathered,
        required=True,
        help="How many steps to take, each as long as an age group: with five-year groups, 6 "
        "make 30 years.",
    ),
    click.option(
        "--single-years", is_flag=True, help="Split wider age groups; a step is then a year."
    ),
    click.option(
        "--special",
        type=Table("special", "population"),
        help="People within --population who are held apart, such as students.",
    ),
    method_option,
    click.option(
        "--open-group",
        type=click.Choice(OPEN_GROUPS),
        default="pooled",
        help="How the oldest survive.",
    ),
)
internal_options = together(
    click.option(
        "--rates",
        type=Table("rates", "count"),
        help="Moves per person-year, by origin, destination and age.",
    ),
    click.option(
        "--moves",
        type=Table("moves", "count"),
        help="In place of --rates: a register's counts of moves, in one year or by year.",
    ),
    click.option(
        "--flows",
        type=Table("flows", "count"),
        help="In place of --rates: annual moves to hold to, by year or not.",
    ),
    click.option(
        "--transitions",
        type=Table("transitions", "count"),
        help="In place of --rates: a census's counts of persons by origin, destination and age, "
        "with the stayers. Its interval must be one step.",
    ),
    click.option(
        "--probabilities",
        type=Table("probabilities"),
        help="In place of --rates: that table as probabilities.",
    ),
    click.option(
        "--age-at",
        type=click.Choice(PLANS),
        help="When the census's ages are measured: usually at the 'end' of its interval.",
    ),
    click.option(
        "--youngest",
        type=Table(words=("copy", "extrapolate")),
        help="The migration of those born in a step, whom a census lacks: 'extrapolate' from the "
        "next two age groups, 'copy' the next, or their own table.",
    ),
    click.option(
        "--by-cohort",
        is_flag=True,
        help="--mortality and --emigration are cohorts' probabilities; all ages follow --age-at.",
    ),
    click.option(
        "--departures",
        type=Table("departures", "count"),
        help="In place of --rates: moves out of each state, in one year or by year.",
    ),
    click.option(
        "--fixed-departures",
        type=Table("departures", "count"),
        help="In place of --rates: such moves to hold to.",
    ),
    click.option(
        "--arrivals",
        type=Table("arrivals", "count"),
        help="Numbers or shares that divide the departures among the states.",
    ),
    click.option(
        "--no-migration", is_flag=True, help="Say that no one moves, if no migration is given."
    ),
)
external_options = together(
    click.option(
        "--immigration",
        type=Table("immigration", "immigrants"),
        help="Persons who arrive from abroad in a year, by state and age.",
    ),
    click.option(
        "--emigration", type=Table("emigration", "count"), help="Rates of leaving for abroad."
    ),
    click.option(
        "--emigrants",
        type=Table("emigrants", "count"),
        help="In place of --emigration: persons who leave for abroad, in one year or by year.",
    ),
    click.option(
        "--fixed-emigrants",
        type=Table("fixed_emigrants", "emigrants"),
        help="Leavers for abroad to hold to, a year.",
    ),
    click.option(
        "--net-migration",
        type=Table("net_migration", "net"),
        help="The balance with the outside, in persons a year.",
    ),
)
vital_options = together(
    click.option("--mortality", type=Table("mortality", "count"), help="Death rates."),
    click.option(
        "--deaths",
        type=Table("deaths", "count"),
        help="In place of --mortality: counts of deaths, in one year or by year.",
    ),
    click.option(
        "--infant-separation",
        type=Table("infant_separation", number=True),
        help="The years lived by those who die in the first age group.",
    ),
    click.option("--fertility", type=Table("fertility", "count"), help="Births per woman-year."),
    click.option(
        "--births",
        type=Table("births", "count"),
        help="In place of --fertility: counts of births by the mother's age, in one year or "
        "by year.",
    ),
    click.option(
        "--sex-ratio",
        type=Table("sex_ratio", number=True),
        default=USUAL_SEX_RATIO,
        help="Boys born per girl, perhaps by state and year.",
    ),
    click.option(
        "--daughters", type=float, help="For women alone: the girls' share of the births, or 1."
    ),
    click.option("--female", help="The women's label, if it is not F or female."),
    click.option(
        "--child-state",
        type=Table("child_state"),
        help="Children's shares by state (destination), for each mother's state (origin).",
    ),
)
assumption_options = together(
    click.option(
        "--paths",
        type=Named(KINDS, ANCHORS),
        multiple=True,
        callback=with_configured,
        help=f"Levels to reach by given years, of {', '.join(KINDS)}: as in "
        "total_fertility=2030:1.6,2050:1.7. Such a level of fertility or life expectancy is that "
        "of every state; name a state, as in total_fertility=NSW:2030:1.6, to give it its own. "
        "May repeat.",
    ),
    click.option(
        "--constraints",
        type=Named(SIGNS, ANCHORS),
        multiple=True,
        callback=with_configured,
        help=f"Totals to meet, of {', '.join(SIGNS)}. May repeat.",
    ),
    click.option("--totals", type=Table("population"), help="Control totals by year."),
    click.option(
        "--scenario",
        multiple=True,
        callback=picked_scenarios,
        metavar="NAME,...",
        help="Run only these of the [scenario.NAME] tables of --config.",
    ),
    click.option(
        "--history",
        type=Named(KINDS, "NAME=FILE"),
        multiple=True,
        callback=with_configured,
        help="A path's past, by year, for --draws. May repeat.",
    ),
    click.option("--draws", type=click.IntRange(min=2), help="How many sets of paths to draw."),
    click.option("--seed", type=click.IntRange(min=0), default=0, help="For --draws."),
    click.option(
        "--level", type=float, default=USUAL_LEVEL, help="The probability of the intervals."
    ),
)
result_options = together(
    click.option(
        "--details",
        callback=words,
        metavar="all|ages,births,flows,assumptions",
        help="Further results, for --save-accounts.",
    ),
    click.option("--save-accounts", type=OUTPUT, help="Write the accounts here."),
    click.option(
        "--working-ages",
        callback=numbers,
        default="15,65",
        metavar="FIRST,OLD",
        help="Where work and old age start, for the dependency ratios.",
    ),
    click.option(
        "--save-indicators",
        type=OUTPUT,
        help="Write each state's median age, dependency ratios and growth here.",
    ),
    click.option(
        "--observed",
        type=Table("population"),
        help="A later population, to find the errors against.",
    ),
    click.option("--save-errors", type=OUTPUT, help="Write those errors here."),
)
