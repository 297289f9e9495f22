"""What the commands and services need as processes: HTTP, metrics, logging, standard output and a way to stop."""
