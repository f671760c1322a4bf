"""Reading models, tables, traces, starts and orders, and writing files safely."""
