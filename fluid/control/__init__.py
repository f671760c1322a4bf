"""Who is served: the relaxed problem and policies."""
