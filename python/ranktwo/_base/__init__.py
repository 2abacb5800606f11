"""What every layer needs: errors, text input, files, progress and the machine."""
