from .bench import open_bench as open_bench
from .bench import open_bench_board as open_bench_board
