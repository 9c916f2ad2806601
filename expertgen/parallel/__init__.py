"""Independent episodes, mapped over local cores or a Dask cluster."""
