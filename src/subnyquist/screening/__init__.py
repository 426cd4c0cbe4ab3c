"""Finding spoilt frames before a method solves the counts, and checking what it leaves.

series      faults of the camera or the modulator, judged once for all the pixels
screen      each pixel's frames: which can be used, and which stand out from the solution
spikes      values that jump far from their neighbours in time, as a cosmic ray's do
saturation  values that the detector has clipped
copies      frames that the camera has repeated
sequence    counts that follow other states than the stated ones
hypotheses  the other sequences of states that `sequence` tries
"""
