"""From pandas, Polars, Arrow and Dask to plain columns. Only this package knows a dtype."""
