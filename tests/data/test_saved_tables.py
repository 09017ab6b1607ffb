"""Tables as vendors and statistical offices lay them out, and dates on frames and series."""

import numpy as np
import pandas as pd
import pytest

from dsgejax import DsgeError, DsgeWarning
from dsgejax.data import load_sample

pytestmark = pytest.mark.filterwarnings("error::dsgejax.DsgeWarning")

QUARTERS = pd.period_range("1998Q3", periods=9, freq="Q")
MONTHS = pd.period_range("1998-01", periods=12, freq="M")
Y = np.arange(9) + 0.5
FRAME = pd.DataFrame({"y": Y, "r": -Y}, QUARTERS)


def table(labels, heading="x"):
    return f"{heading};y\n" + "".join(f"{label};{i}.5\n" for i, label in enumerate(labels))


def written(form):
    roman = ["I", "II", "III", "IV"]
    return [
        form.format(y=q.year, yy=f"{q.year % 100:02}", q=q.quarter, r=roman[q.quarter - 1])
        for q in QUARTERS
    ]


FORMS = ["{y}K{q}", "{y}-T{q}", "{q}T{yy}", "{y} {q}e kwartaal", "{q}. kv. {y}", "{r} kw. {y}"]
FORMS += ["{q}er trim. {y}", "{q}º trimestre de {y}", "{q}. Quartal {y}", "{r}/{y}", "{y} Q{r}"]
FORMS += ["{r} квартал {y} г.", "{y}年第{q}季度", "{y}년 {q}분기", "{y} Ç{q}", "Q{q}'{yy}"]
FORMS += ["{y} Qtr {q}", "{y}Q{q}*", "{y} Q{q} (p)", "Q0{q} {y}", "{y}{q}", "{y}.{q}"]


@pytest.mark.parametrize("form", FORMS)
def test_quarters_under_any_heading_and_newest_first(load, form):
    assert load(table(written(form)), ["y"]).dates.equals(QUARTERS)
    with pytest.warns(DsgeWarning, match="backward"):
        sample = load(table(written(form)[::-1]), ["y"])
    np.testing.assert_array_equal(sample.values.ravel(), Y[::-1])
    with pytest.raises(DsgeError, match="gap"):
        load(table(np.delete(written(form), 4)), ["y"])


@pytest.mark.parametrize(
    "names",
    [
        "Jän Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sept oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
        "янв фев мар апр май июн июл авг сен окт ноя дек",
    ],
)
def test_months_in_other_languages(load, names):
    assert load(table(f"{name} 1998" for name in names.split()), ["y"]).dates.equals(MONTHS)


@pytest.mark.parametrize("form", ["{y};{q}", "{y};K{q}", "{r};{y}"])
def test_years_and_quarters_under_other_names(load, form):
    assert load(table(written(form), "år;kvartal"), ["y"]).dates.equals(QUARTERS)


def test_years_under_another_name(load):
    with pytest.warns(DsgeWarning, match="backward"):
        assert str(load(table([2003, 2002, 2001], "Jahr"), ["y"]).dates[0]) == "2001"


@pytest.mark.parametrize(
    "labels",
    [
        written("FY{y}/p{q}"),
        written("H{yy}~{q}"),
        written("Q{q}"),
        MONTHS.strftime("%b"),
        899_251_200 + 7_776_000 * np.arange(9),  # seconds
        range(170, 161, -1),
    ],
)
def test_labels_that_are_not_understood_warn(load, labels):
    with pytest.warns(DsgeWarning, match="csv:2: What looks like dates in the column 'x'"):
        assert "not understood" in load(table(labels), ["y"]).describe()
    with pytest.warns(DsgeWarning, match="looks like dates"):
        load_sample(pd.DataFrame({"x": labels, "y": 1.0}), ["y"])


def test_such_labels_are_refused_if_their_years_fall(load):
    with pytest.raises(DsgeError, match="seems to run backward"):
        load(table(written("FY{y}/p{q}")[::-1]), ["y"])


@pytest.mark.parametrize(
    "labels",
    [
        ["EA19"] * 9,
        ["1Y", "2Y", "3Y"],
        [f"obs{i}" for i in range(9)],
        1990 + Y**2,
        [1990, 2050, 1875, 2003],
        "abcde",
    ],
)
def test_other_first_columns_pass_in_silence(load, labels):
    assert load(table(labels), ["y"]).dates is None


BLOCKS = {
    "Haver": "19983 !Q,y,r\n.DESC,GDP,Rate\n.T1,19471,19543\n.MAG,9,0\n.DTLM,Jul-30-2020 08:31,x\n",
    "Datastream": "Start,1998\nName,y,r\nCode,USGDP...D,USFEDFUN\nCURRENCY,U$,NA\nScale,6,0\n",
    "Bloomberg": "Start Date,7/1/1998\n\n,y,r\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n",
    "an office": ",y,r\nUnit,Index,Percent\nSeries Start,Sep-1959,Sep-1969\nNo. Obs,250,210\n",
}


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
@pytest.mark.parametrize("form", ["{y}{q}", "Q{q} {y}"])
def test_blocks_that_describe_the_series(load, block, form):
    rows = "".join(f"{date},{y},{-y}\n" for date, y in zip(written(form), Y, strict=True))
    sample = load(block + rows + ",Comment: revised,Comment: none\n", ["y", "r"], first_obs=2)
    pd.testing.assert_frame_equal(sample.to_frame(), FRAME[1:].rename_axis("date"))
    assert "Passed over" in sample.describe()


def test_a_row_of_data_is_not_taken_for_a_description(load):
    with pytest.raises(DsgeError, match="csv:2: 'initial' is not a date"):
        load(table(["initial", *QUARTERS]), ["y"])


def test_each_series_may_have_its_dates_if_they_agree(load):
    def text(own):
        rows = (f"{q},1.5,{p.end_time:%Y-%m-%d},2\n" for q, p in zip(QUARTERS, own, strict=False))
        return "Date,y,Date,r\n" + "".join(rows)

    assert load(text(QUARTERS), ["y", "r"]).dates.equals(QUARTERS)
    for own, line in ((QUARTERS + 1, 2), (QUARTERS.delete(3), 5)):
        with pytest.raises(DsgeError, match=f"csv:{line}: 'r' has dates of its own"):
            load(text(own), ["y", "r"])


EDGES = "date,y,r\n1998Q3,,\n1998Q4,1,2\n1999Q1,3,\n1999Q2,#N/A,\n1999Q3,,\n"


def test_empty_rows_count_at_the_start_and_are_left_out_at_the_end(load):
    with pytest.warns(DsgeWarning, match="Left out at the end: 2 empty periods"):
        sample = load(EDGES, ["y", "r"])
    np.testing.assert_array_equal(sample.values, [[np.nan, np.nan], [1, 2], [3, np.nan]])
    assert sample.dates.equals(QUARTERS[:3])
    for options in ({"nobs": 4}, {"last_obs": "1999Q3"}):
        assert load(EDGES, ["y", "r"], first_obs=2, **options).dates.equals(QUARTERS[1:5])


def test_nan_at_the_end_is_kept(load):
    with pytest.warns(DsgeWarning, match="ends with 1 empty period"):
        assert len(load_sample(FRAME.reindex([*QUARTERS, QUARTERS[-1] + 1]), ["y", "r"])) == 10
    assert len(load_sample([1, np.nan], ["y"])) == 2


def test_zeros_at_the_end_warn(load):
    with pytest.warns(DsgeWarning, match="zero in the last 1 period"):
        load("y,r\n1,2\n3,4\n0,0\n", ["y", "r"])


def test_a_frame_is_sorted_by_its_dates():
    shuffled = FRAME.iloc[[3, 0, 8, 1, 5, 2, 7, 4, 6]]
    days = shuffled.to_timestamp()
    text = days.set_axis(days.index.strftime("%d/%m/%Y"))
    for frame in (shuffled, days.tz_localize("Asia/Tokyo"), text, text.reset_index()):
        with pytest.warns(DsgeWarning, match="sorted"):
            sample = load_sample(frame, ["y", "r"])
        pd.testing.assert_frame_equal(sample.to_frame(), FRAME.rename_axis("date"))


@pytest.mark.parametrize(
    "index", [QUARTERS, QUARTERS.to_timestamp(how="end"), QUARTERS.strftime("Q%q %Y")]
)
def test_series_are_matched_by_their_periods(index):
    series = {"y": FRAME["y"].to_timestamp()[:-1], "r": FRAME["r"].set_axis(index).iloc[:0:-1]}
    sample = load_sample(series, ["y", "r"])
    assert sample.dates.equals(QUARTERS)
    np.testing.assert_array_equal(sample.values.T, [[*Y[:-1], np.nan], [np.nan, *-Y[1:]]])


def test_the_dates_of_a_mapping_count_wherever_they_are():
    assert load_sample({"y": FRAME["y"], "r": Y}, ["y", "r"]).dates.equals(QUARTERS)
    assert load_sample(dict(FRAME.reset_index()), ["y", "r"]).dates.equals(QUARTERS)
    arrays = {"y": FRAME["y"][1:].to_xarray(), "r": FRAME["r"][:-1].to_xarray()}
    assert load_sample(arrays, ["y", "r"]).values[1].tolist() == [1.5, -1.5]


@pytest.mark.parametrize(
    "others, message",
    [
        ({"r": FRAME["r"].shift(1, "Q"), "z": Y}, "'z' has none"),
        ({"r": pd.Series(Y), "z": FRAME["r"]}, "some have none"),
        ({"r": FRAME["r"].iloc[[0, 0, 1]], "z": FRAME["r"]}, "cannot be matched"),
    ],
)
def test_series_that_cannot_be_matched(others, message):
    with pytest.raises(DsgeError, match=message):
        load_sample({"y": FRAME["y"], **others}, ["y", "r", "z"])


def test_options_that_do_not_apply_are_not_ignored(load):
    assert load_sample(FRAME, ["y"], start="1998Q3").dates.equals(QUARTERS)
    with pytest.raises(DsgeError, match="own dates begin in 1998Q3"):
        load_sample(FRAME, ["y"], start="1990Q1")
    with pytest.warns(DsgeWarning, match="not a workbook"):
        load(table(QUARTERS), ["y"], sheet="Data")


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize("unit, periods", [("tq", QUARTERS), ("tm", MONTHS[:9]), ("td", QUARTERS)])
def test_stata_files(tmp_path, version, unit, periods):
    frame = pd.DataFrame({"y": Y, "when": periods.to_timestamp(), "r": np.where(Y < 1, np.nan, Y)})
    path = tmp_path / "us.dta"
    frame.to_stata(path, convert_dates={"when": unit}, write_index=False, version=version)
    sample = load_sample(tmp_path / "us", ["y", "r"])
    assert sample.dates.equals(periods)
    np.testing.assert_array_equal(sample.values, frame[["y", "r"]])
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(DsgeError, match="cannot be read as a Stata file"):
        load_sample(path, ["y"])
