"""Method aggregate: a master on cluster means, lifted by Benders cuts."""
