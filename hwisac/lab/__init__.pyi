from .bench import open_bench as open_bench
from .bench import open_bench_board as open_bench_board
from .sweep.run import run_sweep as run_sweep
