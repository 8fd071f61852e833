"""The CUDA engine. Only `device.py` touches CuPy, and only when a GPU is asked for."""
