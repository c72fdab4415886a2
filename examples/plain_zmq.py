"""A controller that needs only pyzmq. Inverters absorb reactive power in step with the sun.

python examples/plain_zmq.py tcp://127.0.0.1:5555
feederloop run --connect tcp://127.0.0.1:5555
"""

import json
import sys

import zmq

KVAR_PER_KW = -0.2

devices_of = {}  # by run


def answer(request):
    kind, run = request["type"], request["run"]
    if kind == "hello":
        devices_of[run] = request["devices"]
        return {"type": "ready", "run": run, "protocol": 1, "name": "plain pyzmq"}
    if kind == "measurement":
        if run not in devices_of:
            return {"type": "unknown_run", "run": run, "seq": request["seq"]}
        pairs = zip(devices_of[run], request["p_max_kw"], strict=True)
        q_kvar = [KVAR_PER_KW * sun_kw if device["kind"] == "pv" else 0.0 for device, sun_kw in pairs]
        return {"type": "command", "run": run, "seq": request["seq"], "q_kvar": q_kvar}
    if kind == "bye":
        devices_of.pop(run, None)
        return {"type": "bye", "run": run}
    raise ValueError(f"unknown type {kind}")


def reply_to(frame):
    try:
        return json.dumps(answer(json.loads(frame)))
    except Exception as error:  # every request needs its reply, or a REP socket can go no further
        return json.dumps({"type": "error", "message": repr(error)})


if __name__ == "__main__":
    socket = zmq.Context().socket(zmq.REP)
    socket.bind(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
    print("listening at", socket.last_endpoint.decode(), flush=True)
    while True:
        socket.send_string(reply_to(socket.recv()))
