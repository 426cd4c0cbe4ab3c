"""Running a method over an observation, which may be far larger than memory.

These words recur:

    box      a rectangular set of pixels, as one slice for each pixel dimension
    core     the box whose results are wanted. More pixels may have to be read around it
    piece    the counts of a box, as plain arrays
    slab     as many pixels as are read from a file at once
    group    the pixels that were exposed together, such as one image of a scan

From the whole to the parts:

    plan       all that is to be solved, and how its result is gathered: at once, lazily or streamed
    request    one burst or window, with its method; and the labels of its result
    reader     its counts, read a slab at a time, and binned
    survey     the faults of a whole series, which are found first
    tasks      a request cut into boxes of pixels
    stages     what each box then passes: align → screen → solve → Mueller matrix
    solving    the screen and the solve, on plain arrays

`windows`, `binning`, `alignment` and `foreoptics` carry out one option each. `parallel` has the
worker processes, and `pieces` what is sent to them. `fitted` compares a result with its counts, and
`scores` compares one with the truth. `trials` simulates an observation and scores a method on it.
"""
