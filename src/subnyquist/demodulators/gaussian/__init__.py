"""The Gaussian demodulator. docs/method.md derives it, and names the symbols.

solver        the rounds, and the result
spectra       step 0: the shape of the spectrum, unless it is given
prior         what the seeing's spectrum and the modulation fix for every pixel
intensity     step 1: the half-sum gives I and the fluctuation u
difference    step 2: the half-difference gives Q, U and V
second_axis   step 3: seeing that the half-sum does not show
few_frames    step 3 for a short series, which averages where a long one maximises
checks        step 4: the checks of the noise, the modulation and the spectrum
polarization  steps 2 to 4 in turn
double_ratio  in place of all these, for a cycle or two
"""
