"""The kernels' engine for a periodic box. It runs one trajectory, whose atoms fill the lanes."""
