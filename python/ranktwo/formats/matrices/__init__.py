"""One module for each family of matrix files. Each returns the file's `Variables`."""
