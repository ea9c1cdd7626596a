"""Rules that turn shed gas into caps."""
