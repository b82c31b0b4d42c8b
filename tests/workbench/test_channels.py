"""Several channels of one recording, recovered together."""

import json

import numpy as np
import pytest
from PIL import Image

from pulsetrain import InputError, workbench
from pulsetrain_workbench import sources
from pulsetrain_workbench.measures import errors
from tests.commands import succeed

LEADS = sources.load("synthetic-leads").values[:, :512]
VALUES = np.random.default_rng(0).uniform(-1, 1, (40, 3)).round(3)


@pytest.fixture
def table(tmp_path):
    values = np.column_stack([np.arange(40) / 250, VALUES])
    values[5, 2] = np.nan
    np.savetxt(path := tmp_path / "leads.csv", values, "%.3f", ",", header="time (s),I,II,V1", comments="")
    return str(path)


def prdn(x, method, **options):
    return workbench.analyze(x, method, multichannel=True, **options).measures["prdn"]


def test_correlated_channels_help_each_other():
    assert prdn(LEADS, "l1-nuclear") < 0.9 * prdn(LEADS, "basis-pursuit")


@pytest.mark.parametrize(("record", "ratio"), [("ecg/s0010_re.hea", 1), ("mitdb/119.hea", 1.1)])
def test_the_default_weight_helps_many_real_leads_and_spares_two(data, record, ratio):
    x = sources.load_channels(str(data / record), "all").values[:, 2000:4048]
    assert prdn(x, "l1-nuclear", share=0.3) < ratio * prdn(x, "basis-pursuit", share=0.3)


def test_basis_pursuit_treats_each_channel_as_it_does_one_signal():
    together = workbench.analyze(LEADS[:2], "basis-pursuit", sensing="gaussian", multichannel=True)
    for row, rebuilt in zip(LEADS, together.rebuilt, strict=False):
        alone = workbench.analyze(row, "basis-pursuit", sensing="gaussian").rebuilt
        assert np.linalg.norm(rebuilt - alone) < 0.03 * np.linalg.norm(row)


def test_an_offset_between_channels_flatters_no_measure():
    shifted = LEADS + 50 * np.arange(8)[:, None]
    plain, offset = errors(LEADS, LEADS + 0.1, True), errors(shifted, shifted + 0.1, True)
    assert (offset.prdn, offset.psnr) == pytest.approx((plain.prdn, plain.psnr))


def test_channels_keep_their_names_and_stay_in_step_past_a_gap(table):
    source = sources.load_channels(table, "V1, II", fs=250)
    assert source.channels == ("V1", "II")
    np.testing.assert_allclose(source.values, VALUES[6:, [2, 1]].T, atol=1e-6)
    assert sources.load_channels(table, "all").channels == ("I", "II", "V1")


def test_all_takes_columns_that_have_no_names_and_no_rate(tmp_path):
    np.savetxt(path := tmp_path / "bare.txt", LEADS[:3].T)
    np.testing.assert_allclose(sources.load_channels(str(path), "all").values, LEADS[:3], atol=1e-6)


@pytest.mark.parametrize(("channels", "cause"), [("I", "from 2 to 64"), ("I,I", "twice"), ("I,V9", "no channel 'V9'")])
def test_a_bad_choice_of_channels_is_named(table, channels, cause):
    with pytest.raises(InputError, match=cause):
        sources.load_channels(table, channels, fs=250)


def test_channels_of_unlike_rates_or_units_are_refused(data):
    with pytest.raises(InputError, match="one rate and one unit"):
        sources.load_channels(str(data / "signals/03700181.hea"), "all")


@pytest.mark.parametrize("shape", [(512,), (1, 512), (65, 16), (2, 4097)])
def test_a_shape_past_the_limits_is_refused(shape):
    with pytest.raises(InputError, match="2 to 64 channels"):
        prdn(np.ones(shape), "l1-nuclear")


def test_the_command_and_its_sweep(table, tmp_path):
    flags = ("--multichannel", "I,V1", "--start", 4, "--length", 32, "--sweep", "--json", "--plot", tmp_path / "a.png")
    found = json.loads(succeed("analyze", table, *flags))
    assert (found["shape"], "Best: " in found["advice"]) == ([2, 32], True)
    assert "l1-nuclear" in {each["method"] for each in found["trials"]}
    assert Image.open(tmp_path / "a.png").width > 500
