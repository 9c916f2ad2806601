"""One LP: its scaling, factors and dual simplex, the certificate of an answer, and HiGHS as the fallback."""
