"""From counts to Stokes vectors. A demodulator sees the observation and nothing else.

The methods, each of which solves a `Batch` of pixels:

    linear       plain least squares, which ignores the seeing
    sparse       the paper's, with its steps in `sparse_problem` and `sparse_kernels`
    gaussian/    one pixel, with the seeing as a Gaussian process
    shared/      many pixels that saw the same seeing

What they have in common:

    methods      their list
    interface    what a method must offer; `coupling` adds what is needed to solve pixels together
    channels     the half-sum and half-difference: their modulation, and a `Batch` of their values
    preparation  from counts to a batch, and back to the counts' unit
    variables    what a result may hold; `flags` has the bits of its flag
    faults       the levels of significance
    outliers     the test for a frame that the others cannot predict
    gaps         filling in missing values
    regression   many small least-squares problems at once

`bound` is no method, but the least error that one could reach.
"""
