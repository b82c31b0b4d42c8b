"""One solver for every convex method. Arrays carry a leading batch axis, one problem a row."""
