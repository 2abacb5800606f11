"""Monte Carlo studies: the study file, sampling, methods, storage and executors."""
