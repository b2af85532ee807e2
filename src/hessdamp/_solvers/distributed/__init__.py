"""Problems whose A is a Dask array split by rows. Dask is imported only once there is one."""
