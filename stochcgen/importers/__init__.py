"""Turn other tools' files into cases."""
