"""The only code that knows numba's insides: decorators, structs, intrinsics and the cache of compiled code."""
