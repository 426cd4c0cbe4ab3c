"""The paper's sparse method for one pixel, in plain NumPy: slow, and easy to check by eye."""

import numpy as np


def plain_fista(counts, rows, threshold, iterations):
    """S, β and N(t), from `counts` (exposure, beam) and modulator `rows` (step, component)."""
    steps, exposures, intensity = len(rows), len(counts), counts.mean()
    half_sum, half_difference = counts @ [0.5, 0.5], counts @ [0.5, -0.5]
    data = np.concatenate([half_sum, half_difference]) / intensity
    average = np.kron(np.eye(exposures), np.ones(steps // exposures)) * exposures / steps

    # response[k] takes the light S_k(t) to the half-sums and then the half-differences.
    channels = np.array([[1, 0], [0, 1], [0, 1], [0, 1]])
    response = np.array([np.kron(channels[k, :, None], average * rows[:, k]) for k in range(4)])
    steady = response.sum(axis=2).T

    stokes = np.linalg.lstsq(steady, data)[0]
    c = np.array([np.sqrt(steps) * data[:exposures].std(), 0, 0, 0])
    alpha, y, t = np.zeros(steps), np.zeros(steps), 1
    for k in range(1, iterations + 1):
        weights = np.tensordot(c, response, 1)
        lipschitz = np.sum(weights.reshape(2, exposures, steps) ** 2, axis=(0, 2)).max()
        residual = steady @ stokes + weights @ np.fft.ifft(y, norm="ortho").real - data
        z = y - np.fft.fft(weights.T @ residual, norm="ortho") / lipschitz
        z[0] = 0  # the seeing has zero mean
        new = z * np.maximum(1 - threshold / (np.abs(z) + 1e-300), 0)
        t_next = (1 + np.sqrt(1 + 4 * t**2)) / 2
        alpha, y, t = new, new + (t - 1) / t_next * (new - alpha), t_next

        if k % 10 == 0 or k == iterations:
            norm = np.linalg.norm(alpha)
            alpha, y = alpha / norm, y / norm
            seeing = np.fft.ifft(alpha, norm="ortho").real
            design = np.hstack([steady, (response @ seeing).T])
            stokes, c = np.linalg.lstsq(design, data)[0].reshape(2, 4)
    return stokes * intensity, c / stokes / np.sqrt(steps), seeing * np.sqrt(steps)
