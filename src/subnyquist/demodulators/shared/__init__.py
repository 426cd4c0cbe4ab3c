"""The shared method: neighbouring pixels see the same seeing, and together they measure it.

The sum of a pixel's two beams holds no polarization, so it shows what the seeing did to I. The same
shifts and blurs act on Q, U and V, and leave *cross-talk* in the difference of the beams. Many
pixels' sums measure those shifts and blurs well enough to predict the cross-talk and take it out.

The image is cut into overlapping *patches*, within which the seeing is taken to be the same. A
patch is fitted in *windows*: a few adjacent pixels, solved together. They have up to 7 × 7 pixels
for 4 frames, and only 2 × 2 for 100. Every pixel keeps its own Stokes vector, so nothing is
smoothed. A long series is cut into *segments* of about 100 frames, which are fitted one by one.

These words and symbols recur:

    total    the half-sum of the beams
    values   a window's T pixels × J frames, in one row, with the frames running fastest
    indices  the places of pixels in a patch's arrays, which hold them as a list
    mode     an eigenvector of a covariance: a pattern that varies independently of the others
    g        half the mismatch of the beams' gains, which are 1 + g and 1 − g
    offset   g × I, the constant that this mismatch adds to the half-difference
    κ        each frame's shift, blur and dimming, as a matrix that acts on a window's pixels
    K̂        the covariance of the seeing that κ leaves in the half-sums
    B, τ     the covariance of the cross-talk is τ B, where B is its pattern in the patch,
             and τ its strength in one window

A constant that gives no source or derivation is our own choice. benchmarks/shared.py measures the
errors and their coverage with these choices, and docs/shared.md has the figures.

solver       the method's options, and the blend of the patches' results
patches      where the patches lie
patch        one patch: its pixels alone, then in windows, and again without outliers
signals      a patch's half-sums and half-differences, in one unit and with the gains taken out
neighbours   which pixels make each window, and the mean over the windows that hold a pixel
windows      one fit of a patch's windows, in three steps:
  sums         1. the half-sums measure the seeing
  crosstalk    2. what that seeing does to the half-differences
  differences  3. least squares on the half-differences
transfer     how the seeing within a frame passes through the modulation
outliers     cosmic rays and spoilt frames
joining      one result from the fits alone and in windows
"""
