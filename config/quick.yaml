# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Every rule of the study, with too few trials to conclude much.
name: quick
modulation: {sequences: 2}
monte_carlo: {snr: [1e3, 1e4], trials: 32, bootstrap: 100}
controls: {snr: [1e3, 1e4]}
lambda_grid: {lambdas: [1e-8, 1e-7, 1e-6, 1e-4], snr: [1e3, 1e4], trials: 16}
coherence: {snr: [1e4], trials: 16}
vary: {values: [5e-3, 1e-2], snr: [1e4], trials: 32}
calibration: {snr: [1e3], trials: 20, sequences: 1}
compare: {schemes: [flc_uniform, four_state, khz_camera], snr: [1e3], trials: 12, sequences: 1}
scene: {region: '56:72,78:94', motions: [0.1], snrs: [1e3], schemes: [four_state],
        aligned: [shared], realisations: 2, sample: 8}
turbulence: {region: '56:72,78:94', exposures: [12, 24], snr: [1e3, 1e4], bins: [1, 4],
             r0: 0.12, ao_modes: [36], schemes: [four_state], realisations: 2,
             short_realisations: 2, headline_realisations: 3}
example: {scheme: four_state}
window: {lengths: [0.25, 1.0], frequencies: [1, 4], trials: 8}
figures: {dpi: 110}
