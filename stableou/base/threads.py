"""How the numerical libraries are told their number of threads. This must not import any of them."""

# Holds the id of the process, if that is one of our commands, and set the variables below in time.
OUR_COMMAND = "_STABLEOU_COMMAND"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
