"""From trials to aligned signals, wavelet power and covariances."""
