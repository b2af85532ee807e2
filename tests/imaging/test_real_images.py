"""What real images bring: blank areas, odd pixels, other noise, masks, named axes and lazy stacks."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import hessdamp as hd
from hessdamp.operators import Convolution, Radon

IMAGE = np.full((48, 48), 0.2)
IMAGE[12:36, 16:32] = 0.8
PSF = np.ones((5, 5)) / 25


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def error(x, truth=IMAGE):
    return np.sqrt(np.mean(abs(x - truth) ** 2))


@pytest.mark.parametrize("surround", ["border", "wide border", "saturation"])
def test_areas_without_noise_leave_the_weight(rng, surround):
    y = rng.normal(IMAGE, 0.1)
    if surround == "saturation":
        whole = np.hstack([y, np.minimum(rng.normal(2.1, 0.1, (48, 150)), 2)])
    else:
        whole = np.pad(y, (0, 48 if surround == "border" else 300))
    assert 0.5 < hd.denoise(whole).lam / hd.denoise(y).lam < 2


@pytest.mark.parametrize("level", [0, 1])
def test_a_blank_channel_leaves_the_weight(rng, level):
    y = rng.normal(Convolution(PSF, IMAGE.shape)(IMAGE), 0.05)
    assert error(hd.deblur(np.dstack([y, np.full_like(y, level)]), PSF, channel_axis=-1).x[..., 0]) < 0.05


@pytest.mark.filterwarnings("ignore:.*no-data")
@pytest.mark.parametrize("noise", [3, None])
def test_a_hot_pixel_leaves_the_weight(rng, noise):
    y, known = rng.normal(100 * IMAGE, 3), rng.random(IMAGE.shape) < 0.8
    known[3, 3] = True
    usual = hd.inpaint(y, known, noise=noise).lam
    y[3, 3] = 65535
    assert 0.4 < hd.inpaint(y, known, noise=noise).lam / usual < 2.5


def test_no_data_is_named_and_a_mask_fills_it(rng):
    y = rng.normal(IMAGE, 0.1)
    y[2, 2:5] = -3.4e38
    with pytest.raises(ValueError, match=r"y\[2, 2\] is -3.4e\+38 \(3 such.*no-data"):
        hd.denoise(y, 0.1)
    assert error(hd.denoise(np.ma.masked_values(y, -3.4e38), 0.1).x) < 0.04
    y[2, 2:5] = -9999
    with pytest.warns(UserWarning, match="no-data"):
        hd.denoise(y, 0.1)


@pytest.mark.filterwarnings("error")
def test_large_values_are_not_taken_for_no_data(rng):
    for y in (65535 * (IMAGE > 0.5), rng.normal(IMAGE, 0.1) * 1e20, np.exp(30 * rng.random((20, 20)))):
        assert hd.denoise(y, 0.01 * y.max()).converged


def test_channels_get_their_own_weights(rng):
    y = rng.normal(np.dstack([IMAGE] * 3), [0.01, 0.2, 0.2])
    result = hd.denoise(y, channel_axis=-1, history=True)
    assert result.lams[1] > 5 * result.lams[0] and result.lam == np.median(result.lams)
    parts = [hd.denoise(y[..., c], lam, tol=1e-7) for c, lam in enumerate(result.lams)]
    assert (
        -1e-6
        <= result.objective - sum(part.objective for part in parts)
        <= result.gap
        <= 1e-4 * result.objective
    )
    np.testing.assert_array_equal(hd.denoise(y, result.lams, channel_axis=-1).x, result.x)
    assert len(set(hd.denoise(y[..., 1:], channel_axis=-1).lams)) == 1


@pytest.mark.parametrize("kind", ["complex", "counts", "scaled counts", "impulses", "tgv"])
def test_the_weight_is_nearly_the_best_for_other_data(rng, kind):
    truth = {"complex": IMAGE * (1 + 1j), "counts": 10 * IMAGE, "scaled counts": 370 * IMAGE}.get(kind, IMAGE)
    y, options = {
        "complex": (truth + rng.normal(0, 0.1, (48, 96)).view(complex), {}),
        "counts": (rng.poisson(10 * IMAGE), {"loss": hd.Counts()}),
        "scaled counts": (3.7 * rng.poisson(100 * IMAGE), {"loss": hd.Counts()}),
        "impulses": (
            np.where(rng.random(IMAGE.shape) < 0.2, 1, rng.normal(IMAGE, 0.02)),
            {"loss": "absolute"},
        ),
        "tgv": (rng.normal(IMAGE, 0.1), {"penalty": "tgv"}),
    }[kind]
    lam = hd.denoise(y, **options).lam
    errors = [error(hd.denoise(y, lam * factor, **options).x, truth) for factor in (1, 0.25, 4)]
    assert errors[0] < 1.1 * min(errors[1:]) and errors[0] < 0.5 * error(y, truth)


@pytest.mark.parametrize(
    ("options", "penalty"),
    [
        ({"spacing": (2, 0.5)}, hd.TV(0.1, axes=(0, 1), spacing=(2, 0.5))),
        ({"penalty": "coupled", "loss": "huber"}, hd.TV(0.1, coupled=2)),
        ({"penalty": "tgv", "spacing": (2, 1, 7)}, hd.TGV(0.1, axes=(0, 1), spacing=(2, 1))),
    ],
)
def test_the_options_pose_the_problem_of_solve(rng, options, penalty):
    y, known, loss = rng.random((9, 8, 2)), rng.random((9, 8, 2)) < 0.8, options.get("loss", "squared")
    blur, options = Convolution(PSF, y.shape, axes=(0, 1)), options | {"channel_axis": 2, "tol": 1e-5}
    for short, A, weights in (
        (hd.denoise(y, 0.1, **options), None, None),
        (hd.inpaint(y, known, 0.1, **options), None, known),
        (hd.deblur(np.ma.array(y, mask=~known), PSF, 0.1, **options), blur, known),
    ):
        general = hd.solve(A, y, penalty, loss=loss, sample_weight=weights, tol=1e-5)
        assert short.objective == pytest.approx(general.objective, rel=2e-5)


def test_masks_count_wherever_they_are():
    table = np.ones((4, 4))
    table[1, 1] = -999
    rows = [np.ma.masked_equal(row, -999) for row in table]
    assert hd.denoise(rows, 0.1).x[1, 1] == pytest.approx(1)
    assert hd.complete(rows, 0.01).x[1, 1] == pytest.approx(1, abs=0.1)
    triplets = *np.divmod(np.arange(16), 4), np.ma.masked_equal(table.ravel(), -999)
    assert hd.complete(triplets, 0.01).x.toarray()[1, 1] == pytest.approx(1, abs=0.1)
    with pytest.raises(ValueError, match="A has masked entries"):
        hd.solve(rows, np.ones(4))


def test_named_axes_are_matched_by_name_and_coordinate(rng):
    y = xr.DataArray(rng.random((2, 7, 7)), {"row": np.arange(7)}, ("band", "row", "column"))
    known = xr.DataArray(rng.random((7, 7)) < 0.7, {"row": np.arange(7)}, ("row", "column"))
    expected = hd.inpaint(y.values, known.values, 0.1, channel_axis=0, spacing=(1, 3)).x
    turned = known.T.isel(row=slice(None, None, -1))
    np.testing.assert_array_equal(
        hd.inpaint(y, turned, 0.1, channel_axis="band", spacing={"column": 3}).x, expected
    )
    weighed = hd.solve(None, y[0], hd.TV(0.1), sample_weight=turned + 1.0).x
    np.testing.assert_array_equal(
        weighed, hd.solve(None, y.values[0], hd.TV(0.1), sample_weight=known.values + 1.0).x
    )
    for other, cause in (
        (known.rename(row="line"), "dimensions"),
        (known.assign_coords(row=range(1, 8)), "coordinates"),
    ):
        with pytest.raises(ValueError, match=cause):
            hd.inpaint(y, other, 0.1, channel_axis="band")


def test_a_stack_of_frames_is_restored_lazily_and_once(rng):
    frames, reads = rng.normal(IMAGE, 0.1, (5, 48, 48)), []
    stack = da.from_array(frames, (2, 20, 48)).map_blocks(lambda b: reads.append(1) or b, meta=frames[:0])
    result = hd.denoise(stack, 0.1, channel_axis=0)
    assert "LazyResult" in repr(result) and not reads
    parts = [hd.denoise(frame, 0.1) for frame in frames]
    np.testing.assert_array_equal(result.x[4].compute(), parts[4].x)
    assert len(reads) == 3
    assert result.converged and result.gap == pytest.approx(sum(part.gap for part in parts))
    assert len(reads) == stack.npartitions
    np.testing.assert_array_equal(result.persist().x, [part.x for part in parts])
    known = rng.random(IMAGE.shape) < 0.8
    assert error(hd.inpaint(stack, known, channel_axis=0).x.compute()) < 0.05


def test_a_stack_of_sinograms(rng):
    one, many = (Radon(shape, np.arange(0, 180, 20)) for shape in ((8, 8), (3, 8, 8)))
    y = many(rng.random((3, 8, 8)))
    expected, stack = (
        sum(hd.solve(one, part, hd.TV(0.1)).objective for part in y),
        da.from_array(y, (1, -1, -1)),
    )
    for A, penalty in ((one, hd.TV(0.1)), (many, hd.TV(0.1, axes=(1, 2)))):
        result = hd.solve(A, stack, penalty)
        assert result.x.compute().shape == (3, 8, 8) and result.objective == pytest.approx(expected, rel=1e-3)
    with pytest.raises(ValueError, match="treat the slices of a Dask stack apart"):
        hd.solve(many, stack, hd.TV(0.1))
