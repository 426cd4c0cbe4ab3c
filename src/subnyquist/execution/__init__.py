"""Running a method over an observation, which may be far larger than memory.

plan       all that is to be solved, and how its result is gathered: at once, lazily or streamed
request    one burst or window, with its method; and the labels of its result
tasks      a request cut into boxes of pixels, which are read and binned
stages     what each box then passes: align → screen → solve → Mueller matrix
solving    the screen and the solve, on plain arrays
trials     simulating an observation, and scoring a method on it
"""
