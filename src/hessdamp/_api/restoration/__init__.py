"""What `denoise`, `deblur` and `inpaint` share."""
