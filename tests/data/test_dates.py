import numpy as np
import pandas as pd
import pytest

from dsgejax import DsgeError, DsgeWarning
from dsgejax.data import load_sample

QUARTERS = pd.period_range("1966Q3", periods=7, freq="Q")
MONTHS = pd.period_range("1966-08", periods=15, freq="M")


def table(dates, heading="date"):
    return f"{heading};y\n" + "".join(f"{date};{i}\n" for i, date in enumerate(dates))


def starts(periods, form):
    return periods.to_timestamp().strftime(form)


FORMS = ["%YQ%q", "%Y q%q", "%Y-Q%q", "Q%q %Y", "%qQ%y", "%Y:%q", "%Y:0%q", "%Y.%q", "%Y%q"]
DAY_FORMS = ["%Y-%m-%d", "%Y-%m-%d 00:00:00", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y-%m"]
DAY_FORMS += ["%b %Y", "%b-%y", "%d-%b-%Y", "%B %d, %Y", "%Y%m", "%YM%m", "%Y:%m"]
CASES = {
    **{form: (QUARTERS.strftime(form), QUARTERS) for form in FORMS},
    **{f"quarterly {form}": (starts(QUARTERS, form), QUARTERS) for form in DAY_FORMS[:-2]},
    **{f"monthly {form}": (starts(MONTHS, form), MONTHS) for form in DAY_FORMS},
    "ends of quarters": (QUARTERS.strftime("%Y-%m-%d"), QUARTERS),
    "Roman": ([f"{q.year}:{['I', 'II', 'III', 'IV'][q.quarter - 1]}" for q in QUARTERS], QUARTERS),
    "decimal quarters": (1966.5 + np.arange(7) / 4, QUARTERS),
    "decimal months": ((1966 + np.arange(7, 22) / 12).round(3), MONTHS),
    "months as decimals": ([float(text) for text in starts(MONTHS, "%Y.%m")], MONTHS),
    "Excel": ((QUARTERS.to_timestamp() - pd.Timestamp("1899-12-30")).days, QUARTERS),
    "years": (range(1966, 1970), pd.period_range("1966", periods=4, freq="Y")),
    "halves": (["1966H2", "1967H1"], pd.period_range("1966Q3", periods=2, freq="2Q")),
    "weeks": (["2020-01-03", "2020-01-10"], pd.period_range("2020-01-03", periods=2, freq="W")),
    "working days": (
        days := ["2020-01-02", "2020-01-03", "2020-01-06"],
        pd.PeriodIndex(days, freq="D"),
    ),
}


@pytest.mark.parametrize("cells, expected", CASES.values(), ids=CASES)
def test_forms_of_dates(load, cells, expected):
    assert load(table(cells), ["y"]).dates.equals(expected)


def test_dates_are_found_under_any_heading_and_in_two_columns(load):
    assert load(table(QUARTERS, "Zeit"), ["y"]).dates.equals(QUARTERS)
    assert load(table(QUARTERS.strftime("%Y;%q"), "Year;Quarter"), ["y"]).dates.equals(QUARTERS)
    frame = pd.DataFrame({"year": [1990, 1991], "y": [1, 2]})
    assert str(load_sample(frame, ["y"]).dates[0]) == "1990"


@pytest.mark.parametrize(
    "cells, message",
    [
        (QUARTERS.delete(2), "csv:4: The periods have a gap.*'1967Q2' follows '1966Q4'"),
        (QUARTERS[::2], "gap"),
        (starts(QUARTERS.delete(2), "%d/%m/%Y"), "gap"),
        (QUARTERS.delete(2).strftime("%Y:%q"), "gap"),
        (QUARTERS[[0, 1, 1, 2]], "csv:4: The period '1966Q4' is repeated"),
        (QUARTERS[[0, 2, 1, 3]], "out of order"),
        ([1, 2, 4], "gap"),
        (["1966Q1", "", "1966Q3"], "csv:3: This row has no date"),
        (["1966Q1", "1966Q5", "1966Q3"], "'1966Q5' is not a date"),
        (["01/07/1966"], "day could be first or second"),
    ],
)
def test_broken_dates_are_refused(load, cells, message):
    with pytest.raises(DsgeError, match=message):
        load(table(cells), ["y"])


def test_reversed_dates_are_put_in_order_with_a_warning(load):
    with pytest.warns(DsgeWarning, match="backward"):
        sample = load(table(QUARTERS[::-1]), ["y"], first_obs=2, nobs=2)
    assert sample.values.ravel().tolist() == [5, 4]
    assert sample.dates.equals(QUARTERS[1:3])


@pytest.mark.parametrize(
    "options, rows",
    [
        ({"first_obs": 3}, (3, 7)),
        ({"first_obs": "3", "nobs": 2}, (3, 4)),
        ({"last_obs": 4, "nobs": 2}, (3, 4)),
        ({"first_obs": "1967Q1", "last_obs": "1967:3"}, (3, 5)),
        ({"first_obs": 1967, "last_obs": "1967"}, (3, 6)),
        ({"first_obs": pd.Timestamp("1967-01-01"), "last_obs": QUARTERS[3]}, (3, 4)),
    ],
)
def test_choosing_the_sample(load, options, rows):
    sample = load(table(QUARTERS), ["y"], **options)
    assert sample.values.ravel().tolist() == list(range(rows[0] - 1, rows[1]))
    assert (sample.first_row, sample.dates[0]) == (rows[0], QUARTERS[rows[0] - 1])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"first_obs": 0}, "rows 1 to 7"),
        ({"first_obs": "1950Q1"}, "1966Q3 to 1968Q1"),
        ({"last_obs": "1968Q2"}, "1966Q3 to 1968Q1"),
        ({"first_obs": "spring"}, "neither a row"),
        ({"first_obs": 5, "last_obs": 2}, "comes before"),
        ({"first_obs": 5, "nobs": 4}, "only 3 periods"),
        ({"first_obs": 1, "last_obs": 5, "nobs": 4}, "span 5 periods"),
        ({"nobs": 0}, "positive whole number"),
    ],
)
def test_a_sample_that_does_not_fit_is_refused(load, options, message):
    with pytest.raises(DsgeError, match=message):
        load(table(QUARTERS), ["y"], **options)


def test_undated_data_take_a_date_only_with_a_start():
    with pytest.raises(DsgeError, match="have no dates"):
        load_sample([1.0, 2, 3], ["y"], first_obs="1966Q4")
    assert load_sample([1.0, 2, 3], ["y"], first_obs="1966Q4", start="1966Q3").first_row == 2
