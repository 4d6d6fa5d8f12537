"""One Bonmin solve, as a script: a pickled job on standard input, the log and the end on output.

Bonmin cannot be silenced, replaces the handler of Ctrl-C, and is unusable once interrupted. So it
gets a process of its own, which imports nothing but CasADi.
"""

import json
import pickle
import signal
import sys

import casadi as ca

if __name__ == "__main__":
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end with the process that reads the log
    function, settings, arguments = pickle.load(sys.stdin.buffer)
    solver = ca.nlpsol("bonmin", "bonmin", ca.Function.deserialize(function), settings)
    end = solver(**arguments)
    status = solver.stats()["return_status"]
    print("\nEND", json.dumps([status, float(end["f"]), end["x"].elements()]))
