"""Models with closed forms, shared so that each program compiles once."""

from functools import cache

import numpy as np
import pandas as pd

import dsgejax
from dsgejax.modfile import parse_model

RHO, MEAN, SD_U, SD_V, CORRELATION, SD_ERROR, PERIODS = 0.8, 2.0, 0.7, 0.4, 0.5, 0.3, 12
TEXT = f"""
var x (long_name='Output gap') y; varexo u v; parameters rho mu;
rho = {RHO}; mu = {MEAN};
model(linear); x = rho*x(-1) + u; y = mu + x + v; end;
shocks;
  var u; stderr {SD_U}; var v; stderr {SD_V}; corr u, v = {CORRELATION}; var y; stderr {SD_ERROR};
end;
varobs y;
estimated_params; rho, {RHO}, normal_pdf, 0.5, 0.5; stderr u, {SD_U}, normal_pdf, 0.7, 0.1; end;
"""
WALK = """
var level growth; varexo e; parameters rho;
rho = 0.5;
model(linear); level = level(-1) + growth; growth = rho*growth(-1) + e; end;
shocks; var e; stderr 2; end;
varobs level;
"""
COVARIANCE = np.outer([SD_U, SD_V], [SD_U, SD_V]) * [[1, CORRELATION], [CORRELATION, 1]]


@cache
def model():
    return parse_model(TEXT, name="signal")


@cache
def walk():
    return parse_model(WALK, name="walk")


def data():
    values = MEAN + np.random.default_rng(0).normal(size=PERIODS)
    values[4] = np.nan
    return pd.DataFrame({"y": values}, index=pd.period_range("2000Q1", periods=PERIODS, freq="Q"))


@cache
def posterior():
    return dsgejax.Posterior(model(), data())


def result(draws):
    """Return a result with these draws of (stderr u, rho), in the posterior's order."""
    names = posterior().names
    order = [("stderr u", "rho").index(name) for name in names]
    return dsgejax.Result(
        names=names,
        draws=np.array(draws, dtype=float)[None, :, order],
        stats={},
        modes=(),
        evidence={},
        settings={},
        warnings=(),
        inputs={"name": "signal"},
        get_posterior=posterior,
    )


def loadings(periods):
    """Return how x, y, u, v and the error in each period load on independent standard normals."""
    normals = np.eye(1 + 3 * periods)
    u, v = np.einsum(
        "ij,jtk->itk", np.linalg.cholesky(COVARIANCE), normals[1:].reshape(3, periods, -1)[:2]
    )
    x = [SD_U / np.sqrt(1 - RHO**2) * normals[0]]
    for shock in u:
        x.append(RHO * x[-1] + shock)
    x = np.array(x[1:])
    return {"x": x, "y": x + v, "u": u, "v": v, "error": SD_ERROR * normals[-periods:]}


def conditional(periods, seen_until=PERIODS, future_y=()):
    """Return means and covariances by name, from one regression on all that is known."""
    rows = loadings(periods)
    values = np.concatenate([data()["y"].to_numpy()[:seen_until], future_y]) - MEAN
    measured = (rows["y"] + rows["error"])[:seen_until]
    known = np.vstack([measured, rows["y"][PERIODS : PERIODS + len(future_y)]])[~np.isnan(values)]
    inverse = np.linalg.pinv(known)
    mean, rest = inverse @ values[~np.isnan(values)], np.eye(known.shape[1]) - inverse @ known
    means = {name: each @ mean + MEAN * (name == "y") for name, each in rows.items()}
    return means, {name: (each @ rest) @ (each @ rest).T for name, each in rows.items()}
