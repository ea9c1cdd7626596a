"""What every other folder uses: array types, errors, progress, and writing files safely."""
