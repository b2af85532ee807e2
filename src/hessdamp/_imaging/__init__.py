"""Denoising, deblurring and inpainting by total variation."""

from .shortcuts import deblur, denoise, inpaint

__all__ = ["deblur", "denoise", "inpaint"]
