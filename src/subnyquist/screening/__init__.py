"""Finding spoilt frames before a method solves the counts, and checking what it leaves.

The tests run in this order:

1. Where 32 or more pixels were exposed together, a few of them are searched for faults of the whole
   series: repeated frames, the count at which the camera clips, and a wrong sequence of states.
2. Each pixel loses its missing, spiked, clipped and repeated frames. That needs no model.
3. The method solves the pixel. If the other frames cannot predict one, it is left out, and the
   pixel is solved again. The shared method does this in its own way.
4. A pixel whose series was not judged in step 1 has its own sequence of states tested. If it is
   cut into windows of time, its whole series is tested first too.

A *state* is what the modulator does during a frame, and the *stated* sequence is the one that the
observation's modulation gives. A pixel is *sound* if nothing is wrong with it.

A constant that gives no source or derivation is our own choice. benchmarks/faults.py measures the
missed faults and the false alarms with these choices, and docs/flags.md has the figures.

series      step 1
witnesses   the pixels that step 1 searches
screen      steps 2 to 4
spikes      values that jump far from their neighbours in time, as a cosmic ray's do
saturation  values that the detector has clipped
copies      frames that the camera has repeated
sequence    counts that follow other states than the stated ones
hypotheses  the other sequences of states that `sequence` tries
closeup     a further test of the sequence in step 1, on short runs of frames
"""
