import os

# Tests run side by side, so each keeps to one core. NumPy and matplotlib read these as they load.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
