"""Many studies and settings, on this machine's cores or on a Dask cluster."""
