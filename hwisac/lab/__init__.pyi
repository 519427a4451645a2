from .bench import open_bench as open_bench
