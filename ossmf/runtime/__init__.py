"""What every service needs: HTTP, metrics, logging, and a way to be stopped."""
