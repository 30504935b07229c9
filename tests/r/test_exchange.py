import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import r_bridge
from r_bridge import _exchange, _requirements, _session
from tests.helpers import assert_same_fit, model

FORMULA = "y ~ index(x1, np.log(x2), x3) * G + site"
LEVELS = ["west", "north", "east"]


def rscript(code, *arguments, **environment):
    command = ["Rscript", "-e", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def gappy(data):
    data["site"] = pd.Categorical(data["site"], LEVELS)
    data["G"] = data["G"].astype("Int64")
    data.loc[3, "x1"] = data.loc[10, "G"] = data.loc[20, "site"] = None
    return data


def test_columns_survive_both_ways(r):
    original = r(
        """data.frame(
          n = c(1L, NA, 3L), x = c(0.1, NA, -Inf), ok = c(TRUE, NA, FALSE),
          text = c("Z\\u00fcrich", NA, "NA"), latin = iconv("\\u00e9", "UTF-8", "latin1"),
          level = factor(c("b", NA, "\\u6771"), c("\\u6771", "unused", "b")),
          rank = ordered(c("low", "high", NA), c("low", "high")),
          when = as.POSIXct(c("2020-01-02 03:04:05", NA, "1960-01-01 00:00:00"), tz = "UTC"),
          `a b); stop("x` = 1:3, check.names = FALSE, row.names = c("p", "q", "r"))"""
    )
    frame = _exchange._read_frame(original)
    assert frame.iloc[1, [0, 1, 2, 3, 5, 7]].isna().all()
    assert list(frame["level"].cat.categories) == ["東", "unused", "b"]
    assert list(frame["text"].iloc[[0, 2]]) == ["Zürich", "NA"]
    assert r["identical"](r_bridge.to_r(frame), original)[0]


def test_fit_an_rds_file_and_save_the_results_for_plain_r(r, gappy, tmp_path):
    r["saveRDS"](r_bridge.to_r(gappy), str(tmp_path / "data.rds"))
    results = r_bridge.fit(FORMULA, tmp_path / "data.rds", groups="id", time="visit", degree=3)
    assert_same_fit(results, model(gappy, FORMULA).fit(degree=3), 1e-12)
    r["saveRDS"](r_bridge.to_r(results), str(tmp_path / "fit.rds"))
    code = """fit <- readRDS(commandArgs(TRUE))
      cat(sprintf("%.17g", fit$vcov["beta1[x1]", "site[T.east]"]), length(fitted(fit)),
          sum(is.na(fit$data)), fit$xlevels$site)"""
    covariance, *rest = rscript(code, tmp_path / "fit.rds").split()
    assert float(covariance) == results.cov_params().loc["beta1[x1]", "site[T.east]"]
    assert rest == ["897", "3", *LEVELS]


def test_what_is_not_an_r_frame(r, data, tmp_path):
    (tmp_path / "text.rds").write_text("id,y")
    for source, error in (
        (data, TypeError),
        (tmp_path / "none.rds", FileNotFoundError),
        (tmp_path / "text.rds", ValueError),
    ):
        with pytest.raises(error):
            r_bridge.fit(FORMULA, source, groups="id")


def test_the_r_package_gives_pythons_numbers_and_reloads(r, gappy, tmp_path):
    subprocess.run([sys.executable, "-m", "r_bridge", "install", "--library", tmp_path], check=True)
    gappy.to_csv(tmp_path / "data.csv", index=False, na_rep="NA", float_format="%.17g")
    start = """setwd(commandArgs(TRUE)); library(fvicm, lib.loc = ".")
      data <- read.csv("data.csv"); data$site <- factor(data$site, c("west", "north", "east"))
      show <- function(x) cat(sprintf("%.17g", x))
      """
    fit = """fit <- fvicm(y ~ index(x1, log(x2), x3) * G + site, data, "id", "visit")
      saveRDS(fit, "fit.rds"); show(c(coef(fit), fit$p.value, test_linearity(fit)$statistic))"""
    expected = model(gappy, FORMULA).fit()
    numbers = np.r_[expected.params, expected.pvalues, expected.test_linearity().statistic]
    assert_allclose(
        np.array(rscript(start + fit, tmp_path).split(), float), numbers, atol=1e-8, rtol=0
    )
    again = rscript(start + 'show(predict(readRDS("fit.rds"), data[1:5, ]))', tmp_path)
    assert_allclose(
        np.array(again.replace("NA", "nan").split(), float), expected.predict(gappy[:5])
    )


def test_the_r_package_passes_r_cmd_check(r, tmp_path):
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    # R CMD check would otherwise ask CRAN about cycles among dependencies.
    (tmp_path / "profile").write_text("options(repos = character())\n")
    environment["R_PROFILE_USER"] = str(tmp_path / "profile")
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
    subprocess.run(
        ["R", "CMD", "build", Path(r_bridge.__file__).parent / "fvicm"], check=True, **options
    )
    check = subprocess.run(
        ["R", "CMD", "check", "--no-manual", *tmp_path.glob("*.tar.gz")], **options
    )
    assert "Status: OK" in check.stdout, check.stdout


def test_starting_r_leaves_child_processes_their_libraries(r):
    code = (
        "import os, r_bridge._session as s; os.environ['LD_LIBRARY_PATH'] = '/mine'; "
        "s.robjects(); os.system('echo $LD_LIBRARY_PATH')"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split()[-1] == "/mine"


def test_a_missing_r_package_is_named(r):
    with pytest.raises(
        r_bridge.RUnavailableError, match='install.packages.c."absentPkg".. *.*r-cran-absentpkg'
    ):
        _session.require(["nlme", "absentPkg"])


@pytest.mark.parametrize(
    ("version", "failure", "message"),
    [
        ((4, 2, 2), ModuleNotFoundError(), "not installed.*'rpy2==3.5.17'"),
        (
            (4, 5, 0),
            Exception("symbol not found"),
            "does not work.*symbol not found.*'rpy2>=3.6.7'",
        ),
    ],
)
def test_a_missing_or_mismatched_rpy2_is_named(monkeypatch, version, failure, message):
    def fail(name):
        raise failure

    monkeypatch.setattr(_session, "r_version", lambda: version)
    monkeypatch.setattr(_session, "import_module", fail)
    with pytest.raises(r_bridge.RUnavailableError, match=message):
        _session.robjects.__wrapped__()


def test_a_missing_r_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(r_bridge.RUnavailableError, match="apt-get install r-base-core"):
        _requirements.r_version()


def test_importing_starts_nothing_optional():
    code = (
        "import sys, fvicm_sm; a = 'r_bridge' in sys.modules; import r_bridge; "
        "print(a, {'rpy2', 'dask', 'matplotlib'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "False set()\n"
    )


def test_r_is_found_by_its_home(r, monkeypatch, tmp_path):
    version, home = _requirements.r_version(), r("R.home()")[0]
    for name in ("sh", "bash", "uname", "sed", "expr", "rm", "which", "basename", "dirname"):
        (tmp_path / name).symlink_to(shutil.which(name))
    monkeypatch.setenv("R_HOME", home)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert _requirements.r_version() == version


def test_columns_of_packages_that_are_not_loaded_and_infinite_dates(r, tmp_path):
    rscript(
        """saveRDS(data.frame(
          n = bit64::as.integer64(c(3, NA, -2^40)),
          x = haven::labelled_spss(c(1, 999, 2), na_values = 999),
          when = .Date(c(Inf, 0, 1e9))), commandArgs(TRUE))""",
        tmp_path / "odd.rds",
    )
    r("for (name in c('haven', 'bit64')) try(unloadNamespace(name))")
    frame = _exchange._read_frame(tmp_path / "odd.rds")
    assert_allclose(frame[["n", "x"]], [[3, 1], [np.nan, np.nan], [-(2.0**40), 2]])
    assert list(frame["when"].isna()) == [True, False, True]


def test_the_bridge_works_under_the_pandas_converter(r, gappy, tmp_path):
    from rpy2.robjects import default_converter, pandas2ri

    expected, frame = model(gappy, FORMULA).fit(degree=2, n_knots=1), r_bridge.to_r(gappy)
    r["saveRDS"](frame, str(tmp_path / "data.rds"))
    _session._environment.cache_clear()
    with (default_converter + pandas2ri.converter).context():
        for source in (frame, tmp_path / "data.rds", r["identity"](frame)):
            results = r_bridge.fit(FORMULA, source, groups="id", time="visit", degree=2, n_knots=1)
            assert_same_fit(results, expected)
        assert r_bridge.cross_validate(results, engines="lme4", n_draws=2000).passed
        plain = r_bridge.to_r(results)
    assert_allclose(list(plain.rx2("coefficients")), expected.params, atol=1e-6)
