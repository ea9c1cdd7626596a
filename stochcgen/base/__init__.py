"""What every other folder uses: array types, errors, and writing files safely."""
