import struct
import zlib
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from scipy.ndimage import convolve, gaussian_filter

STEP = np.repeat([[0, 0, 255, 255]], 3, axis=0).astype(np.uint8)
BLOCK = np.pad(np.full((8, 10), 150.0), 6) + 50
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).uniform(0, 255 if dtype == np.uint8 else 30000, shape).astype(dtype)


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


@pytest.mark.parametrize(("dtype", "unit"), [(np.uint8, 1), (np.uint16, 257)])
def test_lam_is_in_pixel_units(run, dtype, unit):
    Image.fromarray(STEP.astype(dtype) * unit).save("a.png")
    run(f"denoise a.png b.png --lam {50 * unit} --tol 1e-12")
    assert pixels("b.png").dtype == dtype
    assert pixels("b.png").tolist() == [[25 * unit] * 2 + [230 * unit] * 2] * 3


def test_the_weight_is_chosen_and_alpha_is_kept(run):
    truth, alpha = np.dstack([BLOCK, 250 - BLOCK, BLOCK / 2]), noise(BLOCK.shape)
    noisy = (truth + np.random.default_rng(1).normal(0, 10, truth.shape)).clip(0, 255).astype(np.uint8)
    Image.fromarray(np.dstack([noisy, alpha])).save("a.png", icc_profile=PROFILE, dpi=(300, 300))
    assert run.json("denoise a.png b.png")["lam"] > 0
    assert (pixels("b.png")[..., :3] - truth).std() < 5
    assert (pixels("b.png")[..., 3] == alpha).all()
    with Image.open("b.png") as image:
        assert (image.info["icc_profile"], round(image.info["dpi"][0])) == (PROFILE, 300)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("form", ["jpg", "png", "tif", "lzw.tif"])
def test_orientation(run, orientation, form):
    image = Image.fromarray(noise((4, 6, 3)))
    exif = image.getexif()
    exif[0x0112] = orientation
    image.save(f"a.{form}", exif=exif, **({"compression": "tiff_lzw"} if "lzw" in form else {}))
    run(f"denoise a.{form} b.png --lam 0")
    with Image.open("a.jpg") if form == "jpg" else image as stored, Image.open("b.png") as written:
        np.testing.assert_array_equal(ImageOps.exif_transpose(written), ImageOps.exif_transpose(stored))


@pytest.mark.parametrize("mode", ["LA", "RGB", "RGBA"])
def test_deep_colour_png(run, mode):
    samples = noise((5, 6 * len(mode)), np.uint16)
    png.from_array(samples.tolist(), f"{mode};16").save("a.png")
    run("denoise a.png b.png --lam 0")
    np.testing.assert_array_equal(list(png.Reader(bytes=Path("b.png").read_bytes()).read()[2]), samples)


def test_a_palette_with_transparency(run):
    Image.fromarray(noise((5, 6, 3))).quantize(4).save("a.png", transparency=1)
    run("denoise a.png b.png --lam 0")
    with Image.open("a.png") as image:
        np.testing.assert_array_equal(pixels("b.png"), image.convert("RGBA"))


def test_cmyk(run):
    Image.frombytes("CMYK", (8, 8), bytes([10, 80, 160, 40] * 64)).save("a.jpg")
    for name in ("b.jpg", "b.tif"):
        run(f"denoise a.jpg {name} --lam 1")
        with Image.open(name) as image:
            assert image.mode == "CMYK"
            assert image.getpixel((3, 3)) == pytest.approx((10, 80, 160, 40), abs=2)
    assert "cannot hold CMYK" in run.error("denoise a.jpg b.png")


TIFFS = {
    "float": ((5, 6), np.float32, {}),
    "signed": ((5, 6), np.int16, {"byteorder": ">"}),
    "three frames": ((3, 5, 6), np.uint16, {"photometric": "minisblack"}),
    "narrow stack": ((2, 5, 3), np.uint8, {"photometric": "minisblack"}),
    "colour stack": ((2, 5, 6, 4), np.uint16, {"photometric": "rgb", "compression": "zlib"}),
    "imagej": ((2, 2, 5, 6), np.uint16, {"imagej": True, "metadata": {"axes": "TZYX", "spacing": 2.5}}),
    "imagej colour": ((2, 5, 6, 3), np.uint8, {"imagej": True, "metadata": {"axes": "ZYXS"}}),
    "two samples": ((5, 6, 2), np.uint8, {"photometric": "minisblack", "planarconfig": "contig"}),
}


@pytest.mark.parametrize("form", TIFFS)
def test_tiffs_keep_their_kind(run, form):
    shape, dtype, tags = TIFFS[form]
    tifffile.imwrite("a.tif", noise(shape, dtype), resolution=(7, 9), **tags)
    run("denoise a.tif b.tif --lam 0")
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        np.testing.assert_array_equal(after.asarray(), noise(shape, dtype), strict=True)
        assert after.imagej_metadata == before.imagej_metadata
        for tag in ("photometric", "resolution", "extrasamples"):
            assert getattr(after.pages[0], tag) == getattr(before.pages[0], tag)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_a_stack_by_frame_or_as_a_volume(run, compression):
    first, second = (Image.fromarray(np.full((4, 5), value, np.uint16)) for value in (0, 1000))
    first.save("a.tif", save_all=True, append_images=[second], compression=compression)
    for stack, expected in (("frames", [0, 1000]), ("volume", [100, 900])):
        run(f"denoise a.tif {stack}.npy --lam 100 --stack {stack} --tol 1e-9")
        assert np.load(f"{stack}.npy")[:, 2, 2].tolist() == expected


def test_deblur(run):
    np.save("a.npy", gaussian_filter(BLOCK, 1))
    run("deblur a.npy b.npy --sigma 1 --lam 0.05")
    assert np.abs(np.load("b.npy") - BLOCK).max() < 3
    kernel = np.array([[0, 0, 0], [0, 200, 100], [0, 50, 0]], np.uint8)
    Image.fromarray(kernel).save("k.png")
    np.save("a.npy", convolve(BLOCK, kernel / 350))
    run("deblur a.npy c.npy --psf k.png --lam 0.05")
    assert np.abs(np.load("c.npy") - BLOCK).max() < 1


def test_inpaint(run):
    holes = np.zeros(BLOCK.shape, bool)
    holes[10, 2:-2] = True
    Image.fromarray(np.dstack([np.where(holes, 255, BLOCK)] * 3).astype(np.uint8)).save("a.png")
    for option, marks in (("mask", holes), ("known", ~holes)):
        Image.fromarray(marks).save("m.png")
        run(f"inpaint a.png {option}.png --{option} m.png --lam 0.5")
        assert np.abs(pixels(f"{option}.png")[..., 0] - BLOCK).mean() < 1
    np.save("a.npy", [0, np.nan, 0, 1, 1])
    assert "NaN at (1,)" in run.error("denoise a.npy b.npy")
    run("inpaint a.npy b.npy --lam 0.5")
    assert np.load("b.npy") == pytest.approx([0.25, 0.25, 0.25, 0.75, 0.75], abs=1e-2)


def test_a_header_that_lies(run):
    def save(side, unpacked):
        header = struct.pack(">IIBBBBB", side, side, 16, 2, 0, 0, 0)
        with open("a.png", "wb") as file:
            png.write_chunks(
                file, [(b"IHDR", header), (b"IDAT", zlib.compress(bytes(unpacked))), (b"IEND", b"")]
            )

    save(100_000, 10)
    assert "--max-values" in run.error("denoise a.png b.png")
    save(2, 10**6)
    assert "more pixels than its header" in run.error("denoise a.png b.png")
    save(50, 10)
    assert "a.png" in run.error("denoise a.png b.png")


@pytest.mark.parametrize(
    ("line", "cause", "code"),
    [
        ("denoise a.png b.jpg", "cannot hold transparency", 1),
        ("denoise f.tif b.png", "cannot hold float32", 1),
        ("denoise f.tif b.tif --max-values 10", "--max-values", 1),
        ("denoise text.png b.png", "is not a PNG", 1),
        ("denoise cut.tif b.tif", "cut.tif", 1),
        ("deblur a.png b.png", "--psf FILE or --sigma", 2),
        ("deblur a.png b.png --sigma 1e9", "wider than the image", 1),
        ("inpaint a.png b.png", "--mask", 1),
        ("inpaint a.png b.png --mask f.tif", "has shape (3, 4)", 1),
    ],
)
def test_errors(run, line, cause, code):
    Image.fromarray(noise((5, 6, 4))).save("a.png")
    tifffile.imwrite("f.tif", STEP.astype(np.float32))
    Path("text.png").write_text("hello")
    Path("cut.tif").write_bytes(Path("f.tif").read_bytes()[:100])
    assert cause in run.error(line, code)
    assert not list(Path().glob("b.*"))


def test_a_stack_that_is_cut_short(run):
    with tifffile.TiffWriter("a.tif") as file:
        for _ in range(6):
            file.write(noise((20, 20)), metadata=None)
    with tifffile.TiffFile("a.tif") as file:
        end = file.pages[4].offset
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:end])
    assert "damaged" in run.error("denoise a.tif b.tif --lam 1")
