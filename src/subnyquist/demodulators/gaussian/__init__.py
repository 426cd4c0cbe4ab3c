"""The Gaussian demodulator, which takes the seeing N for a Gaussian process.

For one pixel, the half-sum shows the seeing along the gradient of I. That is interpolated to every
step, and the half-difference is then fitted by generalised least squares. docs/method.md derives
this. These symbols recur:

    K        the covariance of N between steps, which follows from its spectrum
    u        c_I N, the fluctuation of the intensity; û is its estimate
    b        the change of Q, U and V per unit of u
    Γ        the covariance of Q, U and V from a *second axis*: motion that u does not show
    s, f     fitted factors on the noise, and on the seeing that is too fast for the half-sum
    g        half the mismatch of the beams' gains, which are 1 + g and 1 − g

A constant that gives no source or derivation is our own choice. The study's experiment
`calibration` measures the errors and their coverage with these choices.

solver        the rounds of steps 1 to 4, and the result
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
