"""One small table of moves in each format of a statistical package or a database."""

import json

import pandas as pd
import pyreadstat
import rdata

MOVES = pd.DataFrame({"origin": ["A", "B"], "destination": ["B", "A"], "n": [120.0, 860.0]})
CODED = MOVES.replace({"A": "1", "B": "2"}).astype(float)
LABELS = {side: {1: "A", 2: "B"} for side in ("origin", "destination")}
PC_AXIS = """CHARSET="ANSI";
CODEPAGE="iso-8859-1";
TITLE="Moves; by "
"place";
TITLE[sv]="Flyttningar";
UNITS="persons";
STUB="origin";
HEADING="destination";
VALUES("origin")="A","B";
VALUES[sv]("origin")="Å","Ö";
VALUES("destination")="A",
"B";
CODES("origin")="01","02";
DATA=
"-" 120
860 "-";
"""
JSON_STAT = {
    "version": "2.0",
    "class": "dataset",
    "label": "Moves",
    "id": ["o", "d", "what"],
    "size": [2, 2, 1],
    "role": {"geo": ["o", "d"], "metric": ["what"]},
    "dimension": {
        "o": {"label": "region of origin", "category": {"index": ["A", "B"]}},
        "d": {
            "label": "region of destination",
            "category": {"index": {"2": 1, "1": 0}, "label": {"1": "A", "2": "B"}},
        },
        "what": {"category": {"label": {"m": "moves"}, "unit": {"m": {"label": "persons"}}}},
    },
    "value": [0, 120, 860, 0],
}


def _stata(version):
    return lambda path: CODED.to_stata(
        path, write_index=False, value_labels=LABELS, version=version
    )


WRITERS = {
    "stata-114": _stata(114),
    "stata-118": _stata(118),
    "spss": lambda path: pyreadstat.write_sav(CODED, path, variable_value_labels=LABELS),
    "spss-zipped": lambda path: pyreadstat.write_sav(MOVES, path, compress=True),
    "spss-portable": lambda path: pyreadstat.write_por(
        MOVES.rename(columns={"destination": "dest"}), path
    ),
    "sas-transport": lambda path: pyreadstat.write_xport(MOVES, path),
    "rds": lambda path: rdata.write_rds(path, MOVES),
    "rds-text": lambda path: rdata.write_rds(path, MOVES, file_format="ascii", compression=None),
    "rda": lambda path: rdata.write_rda(path, {"moves": MOVES}, compression="bzip2"),
    "pc-axis": lambda path: path.write_text(PC_AXIS, encoding="latin-1"),
    "json-stat": lambda path: path.write_text(json.dumps(JSON_STAT, indent=1)),
}
