"""The scikit-learn estimator and its model file."""
