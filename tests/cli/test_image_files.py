"""Metadata, channels, masks and batches of images."""

from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from PIL import Image

import hessdamp as hd

CLEAN = np.pad(np.full((16, 16), 170.0), 8, constant_values=80)


def square(noise, seed=0):
    return np.random.default_rng(seed).normal(CLEAN, noise).round().clip(0, 255).astype(np.uint8)


def error(image):
    return np.sqrt(np.mean((image - CLEAN) ** 2))


@pytest.fixture
def denoised(run):
    def restored(pixels, options="", **tags):
        tifffile.imwrite("in.tif", pixels, **tags)
        run(f"denoise in.tif out.tif --force {options}")
        with tifffile.TiffFile("out.tif") as file:
            tags = {tag.code: tag.value for tag in file.pages[0].tags}  # Long ones are read on demand.
            return file.asarray(), tags, file.ome_metadata or file.imagej_metadata

    return restored


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_channels_are_apart_and_have_their_own_weights(denoised, kind):
    stack = np.array([[square(1, k), square(25, k), 0 * square(0)] for k in range(4)])
    restored = denoised(stack, "--stack volume", metadata={"axes": "ZCYX"}, **{kind: True})[0]
    assert error(restored[:, 0]) < 0.6 and error(restored[:, 1]) < 8 and not restored[:, 2].any()


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_the_spacing_comes_from_the_file_and_stays(denoised, kind):
    stack = np.array([square(9, k) for k in range(5)], np.float32)
    sizes = (
        {"spacing": 1.5}
        if kind == "imagej"
        else {"PhysicalSizeZ": 1.5, "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    )
    tags = {"metadata": {"axes": "ZYX"} | sizes, "resolution": (2, 2), kind: True}
    restored, _, metadata = denoised(stack, "--stack volume --lam 5", **tags)
    np.testing.assert_allclose(restored, hd.denoise(stack, 5, spacing=(3, 1, 1)).x, atol=1e-3)
    assert metadata["spacing"] == 1.5 if kind == "imagej" else 'PhysicalSizeZ="1.5"' in metadata
    np.testing.assert_array_equal(
        denoised(stack, "--stack volume --lam 5 --spacing 1", **tags)[0], hd.denoise(stack, 5).x
    )


def test_a_geotiff_keeps_its_place_and_its_no_data(denoised):
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (34737, "s", 0, "WGS 84|"), (42113, "s", 0, "-9999")]
    pixels = square(9).astype(np.int16)
    pixels[:3] = -9999
    restored, written, _ = denoised(pixels, extratags=tags)
    assert [written.get(tag[0]) for tag in tags] == [tag[3] for tag in tags]
    assert (restored[:3] == -9999).all() and np.abs(restored - CLEAN)[3:].max() < 25


def test_how_a_tiff_is_shown_stays(denoised):
    restored, tags, _ = denoised(square(9), photometric="miniswhite")
    assert tags.get(262) == 0 and error(restored) < 4
    bands = np.dstack([square(15, k) for k in range(4)])
    restored, tags, _ = denoised(bands, photometric="rgb", extrasamples=["unspecified"])
    assert tags.get(338) == (0,) and error(restored[..., 3]) < 6
    luts = [np.outer(colour, range(256)).astype(np.uint8) for colour in ((0, 1, 0), (1, 0, 1))]
    metadata = denoised(np.array([square(9)] * 2), imagej=True, metadata={"axes": "CYX", "LUTs": luts})[2]
    np.testing.assert_array_equal(metadata["LUTs"], luts)


def test_a_png_keeps_its_gamma_and_its_transparent_grey(run):
    levels = square(9) // 16
    levels[:4] = 15
    with open("in.png", "wb") as file:
        png.Writer(32, 32, greyscale=True, bitdepth=4, transparent=15, gamma=1.0).write(file, levels.tolist())
    run("denoise in.png out.png")
    with Image.open("out.png") as image:
        assert image.info["gamma"] == 1.0
        np.testing.assert_array_equal(np.asarray(image)[..., 1] == 0, levels == 15)


@pytest.mark.parametrize("drawn", ["labels", "black on a layer", "red", "two greys"])
def test_masks_as_people_draw_them(run, drawn):
    labels = np.zeros((32, 32), np.uint8)
    labels[4:6, 3:28], labels[12:28, 15:17] = 1, 2
    marks, blank = 255 * (labels > 0).astype(np.uint8), 0 * labels
    mask = {
        "labels": labels,
        "black on a layer": np.dstack([blank] * 3 + [marks]),
        "red": np.dstack([marks, blank, blank]),
    }
    Image.fromarray(mask.get(drawn, 100 * labels)).save("mask.png")
    Path("in.pgm").write_bytes(b"P5 32 32 255\n" + square(5).tobytes())
    if drawn == "two greys":
        assert "like labels" in run.error("inpaint in.pgm o.npy --mask mask.png")
        return
    run("inpaint in.pgm o.npy --mask mask.png --lam 2")
    np.testing.assert_allclose(np.load("o.npy"), hd.inpaint(square(5), labels == 0, 2).x, atol=0.5)


def test_one_bad_file_does_not_lose_the_others(run):
    for name in ("a.png", "c.tif"):
        Image.fromarray(square(9)).save(name)
    Path("b.png").write_text("not a picture")
    out = run.json("denoise a.png b.png gone.png c.tif --output-dir clean --loss absolute", code=1)
    assert ["error" in file for file in out["files"]] == [False, True, True, False]
    assert sorted(path.name for path in Path("clean").iterdir()) == ["a.png", "c.tif"]
    assert "Restored 2 of 2" in run("denoise a.png c.tif clean --force --penalty tgv --lam 9").stdout
    assert "is also an input" in run("denoise a.png . --force", 1).stderr
    assert "must be a folder" in run.error("denoise a.png c.tif d.png", 2)
