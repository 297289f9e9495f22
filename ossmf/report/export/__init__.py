"""The folder of results that `ossmf unmix` and `ossmf export` write."""
