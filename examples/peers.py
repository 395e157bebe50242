"""Times the examples `mri` and `graphical_lasso` beside NumPy and scikit-learn, on one thread and the same data.

Run it from the project's root. A peer is timed to its first point within 1e-6 of the example's objective.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

os.environ.update(RAYON_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from sklearn.covariance import graphical_lasso as scikit_lasso

GAP = 1e-6


def wavelet_matrix(side):
    """One periodic level of Daubechies's filter of four taps."""
    root = np.sqrt(3)
    low, matrix = np.array([1 + root, 3 + root, 3 - root, 1 - root]) / np.sqrt(32), np.zeros((side, side))
    for i in range(side // 2):
        places = (2 * i + np.arange(4)) % side
        matrix[i, places], matrix[side // 2 + i, places] = low, low[::-1] * [1, -1, 1, -1]
    return matrix


def mri(data, best):
    """Chambolle and Pock's method, with the exact prox of the samples, at the best of three ratios of its steps."""
    side = round(len(data["mask"]) ** 0.5)
    mask, spectrum = data["mask"].reshape(side, side) > 0, np.zeros((side, side), complex)
    spectrum[mask] = data["samples"].view(complex)
    levels, (sparse, smooth) = [wavelet_matrix(side >> level) for level in range(4)], data["weights"]

    def wavelet(x, matrices):
        x = np.stack([x.real, x.imag])
        for w in matrices:
            x[:, : len(w), : len(w)] = w @ x[:, : len(w), : len(w)] @ w.T
        return x[0] + 1j * x[1]

    def gradient(x):
        out = np.zeros((2, side, side), complex)
        out[0, :-1], out[1, :, :-1] = x[1:] - x[:-1], x[:, 1:] - x[:, :-1]
        return out

    def lengths(g):
        return np.sqrt((g.real**2 + g.imag**2).sum(axis=0))

    def objective(x):
        misses = (np.fft.fft2(x, norm="ortho") - spectrum)[mask]
        return 0.5 * (abs(misses) ** 2).sum() + sparse * abs(wavelet(x, levels)).sum() + smooth * lengths(gradient(x)).sum()

    def seconds(tau, limit):
        x = ahead = np.fft.ifft2(spectrum, norm="ortho")
        p, q, sigma, spent, inverse = 0 * x, gradient(0 * x), 1 / (9 * tau), 0.0, [w.T for w in levels[::-1]]
        while spent < limit and objective(x) > best * (1 + GAP):
            began = time.perf_counter()
            for _ in range(20):
                p, q = p + sigma * wavelet(ahead, levels), q + sigma * gradient(ahead)
                p, q = p / np.maximum(abs(p) / sparse, 1), q / np.maximum(lengths(q) / smooth, 1)
                pull = wavelet(p, inverse) - q[0] - q[1]
                pull[1:] += q[0, :-1]
                pull[:, 1:] += q[1, :, :-1]
                new = np.fft.ifft2((np.fft.fft2(x - tau * pull, norm="ortho") + tau * spectrum) / (1 + tau * mask), norm="ortho")
                x, ahead = new, 2 * new - x
            spent += time.perf_counter() - began
        return min(spent, limit)

    fastest = 120.0
    for tau in (0.3, 0.1, 1.0):
        fastest = seconds(tau, fastest)
    return fastest


def graphical_lasso(data, best):
    side, weight = round(len(data["covariance"]) ** 0.5), data["weights"][0]
    covariance = data["covariance"].reshape(side, side)
    for tolerance in np.geomspace(1e-2, 1e-8, 7):
        began = time.perf_counter()
        x = scikit_lasso(covariance, weight, tol=tolerance, enet_tol=tolerance, max_iter=500)[1]
        seconds = time.perf_counter() - began
        if (covariance * x).sum() - np.linalg.slogdet(x)[1] + weight * (abs(x).sum() - x.trace()) <= best + GAP * abs(best):
            return seconds
    return np.inf


for peer in (graphical_lasso, mri):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["cargo", "run", "--quiet", "--release", "--features", "fft", "--example", peer.__name__, folder], check=True)
        data = {file.name: np.fromfile(file) for file in Path(folder).iterdir()}
    (objective, ours), theirs = data["result"], peer(data, data["result"][0])
    print(f"{peer.__name__}: {ours:.2f} s, the peer {theirs:.2f} s, {theirs / ours:.1f} times its speed", flush=True)
