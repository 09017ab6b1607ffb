import contextlib
import random
import warnings

import numpy as np
import pytest

from dsgejax import DsgeError, DsgeWarning
from dsgejax.data import delimited, read_parameters

CLEAN = "date,y,r_obs\n1966Q1,0.5,1200.25\n1966Q2,-1.5,NaN\n1966Q3,2,3\n"
UNDATED = "y,r_obs\n0.5,1200.25\n-1.5,NaN\n2,3\n"
VALUES = [[0.5, 1200.25], [-1.5, np.nan], [2, 3]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "undated": UNDATED,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": EUROPEAN,
    "Excel's hint": "sep=;\n" + EUROPEAN.replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "typography": CLEAN.replace("-1.5", "−1.5").replace("1200", "1\u202f200").replace(",3", ",３"),
    "accounting and Fortran": CLEAN.replace("-1.5", "(1.5)").replace("0.5", "5D-1"),
    "titles": "US data, 1966\ny\n,,\n" + CLEAN,
    "units and notes": CLEAN.replace("obs\n", "obs\n,%,-\n") + "\nSource: BEA, 2020\nsee text,,\n",
    "FRED-QD's codes": CLEAN.replace("obs\n", "obs\nfactors,1,0\ntransform,5,2\n"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "blank lines without dates": UNDATED.replace("\n", "\n\n"),
    "comments": CLEAN.replace("1966Q2", "# revised\n1966Q2"),
    "names": CLEAN.replace("y,r_obs", ' Y ,"R obs"'),
    "exact name first": "Y,y,r_obs\n9,0.5,1200.25\n9,-1.5,\n9,2,3",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "savetxt": "# " + UNDATED.replace(",", " "),
    "R's row names": '"y" "r_obs"\n"1" 0.5 1200.25\n"2" -1.5 NA\n"3" 2 3\n',
    **{na: CLEAN.replace("NaN", na) for na in ("NA", ".", "#N/A", "", "n.a.", "null", "..")},
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_variant_gives_the_clean_values(load, text):
    np.testing.assert_array_equal(load(text).values, VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp850", "mac-roman"])
def test_encodings(load, encoding):
    np.testing.assert_array_equal(load("Données\n" + CLEAN, encoding=encoding).values, VALUES)


def test_one_column_with_decimal_commas(load):
    assert load("y\n0,5\n1,25\n", ["y"]).values.tolist() == [[0.5], [1.25]]


@pytest.mark.parametrize(
    "text",
    [
        "observation_date,GDPC1\n1966-01-01,1.5\n1966-04-01,.\n",
        "Title: Real GDP\nSeries ID:     GDPC1\n\nDATE    VALUE\n1966-01-01  1.5\n1966-04-01  .\n",
    ],
)
def test_fred_downloads(load, text):
    sample = load(text, ["GDPC1"])
    np.testing.assert_array_equal(sample.values, [[1.5], [np.nan]])
    assert str(sample.dates[1]) == "1966Q2"


@pytest.mark.parametrize(
    "text, message",
    [
        (CLEAN.replace("r_obs", "r_obz"), r"(?s)csv:1: .*named 'r_obs'.*Did you mean 'r_obz'"),
        (CLEAN.replace("y,r_obs", "a,b"), "They have 'date', 'a', 'b'"),
        (CLEAN.replace("date", "y"), "More than one series could be 'y'"),
        (CLEAN.replace("-1.5", "1.5x"), r"csv:3: 'y' has the value '1.5x'"),
        (CLEAN.replace("-1.5", "-inf"), "not a finite number"),
        (CLEAN.replace("-1.5", "1.5%"), "percent signs"),
        (CLEAN.replace("-1.5", '"1,5"'), "mix decimal points and commas"),
        (CLEAN.replace("-1.5", "1,5"), "csv:3: This row has 4 cells"),
        (CLEAN.replace("-1.5,", ""), "csv:3: This row has 2 cells"),
        (CLEAN.replace("-1.5", '"1.5'), "quotation mark"),
        (CLEAN + "Mean,1,2\n", "a summary"),
        ("y,r_obs\n1,5,2\n7,5,3\n", "has 3 cells"),
        ("y,r_obs\n#VALUE!,#VALUE!\n1,2\n", "#VALUE!"),
        ("y;r_obs\n1,234;5\n", "decimals or thousands"),
        ("y;r_obs\n1.234;5\n", "decimals or thousands"),
        ("y,r_obs\n1,2\n,\n3,4\n", "csv:3: This row is empty"),
        ("y,r_obs\n1,\n3,\n", "'r_obs' has no value"),
        ("y,1,2\nr_obs,3,4\n", "run down a column"),
        ("1,2\n3,4\n", "No row names"),
        ("y,r_obs\n", "no observations"),
        ("", "no data"),
        ("<!DOCTYPE html>", "web page"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(load, text, message):
    with pytest.raises(DsgeError, match=message):
        load(text)


def test_the_decimal_mark_can_be_given(load):
    assert load("y;r_obs\n1,234;5\n", decimal=",").values[0, 0] == 1.234
    assert load("y;r_obs\n1,234;5\n", decimal=".").values[0, 0] == 1234


def test_an_empty_first_row_is_reported_and_makes_row_numbers_ambiguous(load):
    text = UNDATED.replace("obs\n", "obs\n,\n")
    assert "Passed over as not data: line 2" in load(text).describe()
    with pytest.raises(DsgeError, match="csv:2: This row is empty"):
        load(text, first_obs=2)


def test_a_fault_outside_the_sample_does_no_harm(load):
    assert len(load(CLEAN.replace("0.5", "-Inf"), first_obs=2)) == 2


def test_a_code_for_missing_values_warns(load):
    with pytest.warns(DsgeWarning, match="-999"):
        load(CLEAN.replace("NaN", "-999"))


def test_the_number_of_cells_is_limited(load, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_CELLS", 2000)
    with pytest.raises(DsgeError, match="limit of 2,000 cells"):
        load(UNDATED + "1,2\n" * 1000)


def test_mutated_files_are_read_or_refused(load, tmp_path):
    generator, read = random.Random(0), 0
    pieces = [
        *",;\t\n\"' .-#%09Qe:/",
        "date",
        "year",
        "y",
        "1e999",
        "1966",
        "²",
        "٣",
        "\0",
        "9" * 30,
    ]
    seeds = [*SAME.values(), "name,value\ncorr a, b,0.5\nrho,1\n"]
    seeds += [CLEAN.replace("1966Q", form) for form in ("1/1/196", "1966:", "1966-01-0", "2410")]
    for _ in range(1500):
        letters = list(generator.choice(seeds))
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(letters))
            letters[at : at + generator.randint(0, 3)] = [generator.choice(pieces)]
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(DsgeError):
            read += bool(
                load("".join(letters), first_obs=generator.choice([None, "1966Q2"])).describe()
            )
        with contextlib.suppress(DsgeError):
            read_parameters(tmp_path / "data.csv")
    assert read > 50
