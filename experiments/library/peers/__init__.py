"""Scripts that solve our benchmarks with other libraries, each in an environment of its own."""
