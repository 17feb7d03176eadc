"""Why a query gives what it gives."""
