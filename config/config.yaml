# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The paper's study. Another config needs only the keys that differ from these.

name: paper  # results go to results/<name>/
seed: 0
stokes: [1.0, 1.2e-3, 5.0e-3, 1.0e-3]  # I, Q, U, V, averaged over the observation
# The rms relative change of each within 1 s: the paper's (10, 150, 150, 150) / √1000.
beta: [0.31622776601683794, 4.743416490252569, 4.743416490252569, 4.743416490252569]

timing:
  duration: 1.0  # s; a whole number of exposures
  step_time: 1.0e-3  # s per modulator step
  exposure_time: 1.0e-2  # s; a whole number of steps

seeing:
  table: null  # path of a spectrum or an x, y time series; null is the fit to Lites (1987)
  sample_time: null  # s per row of a series with no time column; null is 1 ms
  periodic: true  # as the paper; false cuts a window from a much longer series
  strength: 1.0  # a factor on beta, controls.program_beta and each gradient

modulation:  # for the paper's experiments
  sequences: 20  # the trials of each point are spread over this many
  walkers: 200  # of emcee; more are run if the sequences need them
  burn_in: 900  # chain steps discarded
  keep: 100  # consecutive states played from each walker, in chain order

sparse:  # the paper's demodulator, in the paper's experiments
  lambda: 5.0e-6  # soft threshold on the unit-norm Fourier coefficients; that of its program
  iterations: 600  # exactly so many, as its program ran; null runs each trial until it converges

lambda_sweep:  # one noise-free observation
  lambdas: [5.0e-3, 5.0e-5, 5.0e-7]
  iterations: 1000

monte_carlo:  # controls, dwell and order share its trials, noise and bootstrap
  # Any scheme's name, or the path of your own table.
  schemes: [flc_uniform, lcvr_uniform, flc_naive, lcvr_naive, flc_independent, cube, iqu]
  snr: [1e2, 3e2, 1e3, 5e3, 1e4]  # I over the noise of one beam in one exposure
  trials: 400  # per scheme and S/N
  noise: additive  # or photon
  bootstrap: 400  # replicates behind each error bar

controls:  # the paper's scheme with another β, the other noise, and frozen seeing
  snr: [1e2, 1e3, 1e4]
  # What the paper's program ran: (15, 100, 100, 100) / √1000.
  program_beta: [0.4743416490252569, 3.162277660168379, 3.162277660168379, 3.162277660168379]

dwell:  # independent states, each held for a while
  steps: null  # list of steps per state; null is the divisors of an exposure
  snr: [1e3]

order:  # the FLC, naive and uniform, in chain and independent order
  snr: [1e3]

lambda_grid:  # each λ is run until it converges
  lambdas: [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2]
  floor: 1.0e-4  # λ × S/N under this only fits noise, and slowly, so it is left out; 0 keeps all
  snr: [1e2, 1e3, 1e4]  # a λ is chosen for each, and scored on the Monte Carlo's trials
  trials: 48

coherence:  # of recovered and true seeing, at the λ of the grid that is best for Q, U and V
  snr: [1e4]  # the case with no noise is always added, at the grid's least λ
  trials: 64

vary:  # the Monte Carlo again, for each value of one setting
  key: timing.exposure_time  # any number that the Monte Carlo reads; docs/config.md lists them
  values: null  # as [2e-3, 5e-3, 1e-2, 2e-2, 5e-2]; null is 1/5, 1/2, 1, 2 and 5 times its own
  snr: [1e3, 1e4]  # in the config's own exposure, so that the flux stays when a time is varied
  schemes: [flc_uniform, four_state]  # names, or paths of your own tables
  methods: [sparse, gaussian]
  trials: 96

# What follows goes beyond the paper, and never uses periodic seeing.

calibration:  # the Gaussian demodulator against the bound, with the axes of compare
  snr: [1e2, 1e3, 1e4]
  trials: 400
  sequences: 10
  gradient: 0.017  # with two axes: the length of (c_Q, c_U, c_V) on each, in units of I

compare:
  schemes: [flc_uniform, random_held, four_state, six_state, six_state_interleaved,
            rotating_waveplate, two_state_held, two_state_fast, khz_camera]
  methods: [gaussian, sparse, linear]
  axes: [1, 2]  # of image motion
  snr: [1e2, 1e3, 1e4]  # in one exposure with no dead time
  trials: 36
  sequences: 6  # for each random scheme
  gradient: 0.017  # as in calibration
  noise: additive  # or photon
  exposure_time: null  # s; null is timing.exposure_time
  settling_time: 0.0  # s that the modulator takes to ramp between states
  dead_time: 0.0  # s at the end of each exposure in which the camera is blind
  seeing: null  # path of a table; null is seeing.table
  seeing_sample_time: null  # s per row of that table, if it is a series with no time column
  modulation: null  # path of your own table, compared as the scheme "user"
  angle_unit: null  # deg or rad, if that table holds settings and its header does not say
  dwell: null  # steps per row of it; null is 1 if it has a row per step, else an exposure

example:  # a spectrum observed and recovered
  profile: null  # path of a table of wavelength, I, Q, U, V; null is a synthetic line
  snr: 1e3  # at the brightest wavelength, with photon noise
  scheme: flc_uniform

scene:  # every scheme and method on Stokes maps that the seeing shifts and blurs
  path: null  # of your own scene; null is the built-in sunspot
  region: null  # as "106:138,206:238"; null is the sunspot's penumbra, or the middle 32 × 32
  wavelength_index: null  # null is the first
  motion: 0.1  # arcsec rms on each axis, in the standard case and its maps
  snr: 1e4  # at the mean intensity, in the standard case
  motions: [0.3]  # further points, at the standard S/N
  snrs: [1e3]  # further points, at the standard motion
  psf: 0.15  # arcsec: σ of the Gaussian blur
  blur: 0.2  # rms of log(σ / psf)
  # The maps show the first.
  schemes: [four_state, six_state, six_state_interleaved, random_held, rotating_waveplate,
            flc_uniform]
  methods: [linear, gaussian, shared]
  aligned: [linear, shared]  # methods that are also run after aligning the frames; or null
  realisations: 6  # of the seeing, in the standard case
  further_realisations: 2  # how many of those each further point gets
  sample: 16  # random pixels of each on which a slow one-pixel method is scored

turbulence:  # schemes and methods on Stokes maps that are seen through turbulent air
  path: null  # of your own scene; null is the built-in sunspot
  region: null  # rows and columns; null is 64 × 64 around the penumbra, or in a file's middle
  wavelength_index: null  # null is the first
  r0: 0.078  # m: Fried's parameter at 500 nm; this is 0.1 m at 617 nm
  aperture: 1.0  # m
  wavelength_nm: 617  # of the observation
  ao_modes: [0, 36]  # Zernike modes that adaptive optics corrects, piston included; 0 is none
  step_time: 1.0e-3  # s; this experiment has its own clock
  exposure_time: 1.0e-2  # s; a whole number of steps
  exposures: [4, 16, 100]  # in a series; one too short for a scheme or a method is left empty
  snr: [170, 1e3, 1e4]  # at the mean intensity; 170 is a camera of 30,000 electrons
  bins: [1, 8]  # pixels along each side of the squares over which the results are averaged
  schemes: [flc_uniform, four_state]
  methods: [linear, shared]
  realisations: 3  # of the turbulence, for the longest series
  short_realisations: 4  # for the others, which scatter more
  headline_realisations: 24  # for least squares with the last scheme, AO and the longest series
  sample: 16  # as in scene

window:  # Stokes against time, while Q swings
  lengths: [0.12, 0.25, 0.5, 1.0]  # s; those under 12 exposures or over the duration are left out
  frequencies: [0.5, 1, 2, 4, 8]  # Hz, of the swing; those with under ten steps to a period are left out
  amplitude: 1.0e-3  # of the swing, in units of I
  snr: 1e3
  trials: 40
  scheme: four_state
  methods: [gaussian, linear]

forecast:  # from a camera's data sheet; only the target `forecast` runs it
  electrons: 30000  # mean in one pixel of one beam in one frame, as recorded
  read_noise: 2  # electrons rms
  frame_time: 0.025  # s from one frame to the next
  dead_time: 0.0  # s at the end of each frame
  settling_time: 0.0  # s that the modulator takes between states
  switch_in_readout: false  # true if it starts to switch as the dead time begins
  full_well: null  # electrons; no frame time is advised whose mean is more
  shortest_frame_time: null  # s; no shorter frame time is advised
  duration: 10  # s
  target: 1.0e-4  # rms error wanted in each of Q, U and V, in units of the mean I
  longest_duration: 600  # s; a target that needs longer is out of reach
  pixel_size: null  # arcsec; null is the scene's own
  slit: false  # true for a slit one pixel wide, in place of an imager
  motion: null  # arcsec rms on each axis within 1 s; null is 0.1, or the telemetry's own
  psf: null  # arcsec: σ of the Gaussian blur; null is 0.15
  blur: null  # rms of log(σ / psf) within 1 s; null is 0.2
  seeing: null  # path of telemetry or a spectrum; null is Lites (1987)
  seeing_sample_time: null  # s per row of telemetry with no time column; null is 1 ms
  r0: null  # m at 500 nm: turbulence, in place of motion, psf, blur and seeing
  aperture: null  # m, with r0; null is 1
  ao_modes: null  # corrected Zernike modes, piston included; null is none
  wavelength_nm: null  # with r0; null is 617
  scene: sunspot  # or the path of your own
  region: null  # rows and columns; null is the sunspot's penumbra, or all of a file
  wavelength_index: null  # null is the first
  modulation: null  # path of your own cycle, with a row for each frame
  angle_unit: null  # deg or rad, if that table holds settings and its header does not say
  schemes: [four_state, six_state_interleaved, random_held, rotating_waveplate, flc_uniform]
  methods: [linear, gaussian, shared]
  frame_times: null  # s, to sweep at the same flux; null is 1/4 to 4 times frame_time
  realisations: null  # of the seeing, for each point; null is 2 to 12, by their length
  seed: null  # null is the study's

figures:
  dpi: 200  # of the PNG files
  font_size: 8.5  # points
