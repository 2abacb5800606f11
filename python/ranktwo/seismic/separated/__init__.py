"""Toroidal motion in a spherically symmetric shell, solved for each degree and frequency."""
