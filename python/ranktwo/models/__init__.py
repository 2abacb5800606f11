"""What a study can run: the user's matrices, or shear waves in a shell."""
