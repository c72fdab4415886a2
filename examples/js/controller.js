// A controller in JavaScript. It gives every inverter a Volt-VAR curve, which then acts at every plant step.
//
//   npm install && node controller.js tcp://127.0.0.1:5555
//   feederloop run --connect tcp://127.0.0.1:5555

import { Reply } from "zeromq";

const curvesOf = new Map(); // by run

function curves(devices) {
  return devices.flatMap(({ kind, q_min_kvar, q_max_kvar }, device) =>
    kind === "pv"
      ? [{ device, v_pu: [0.94, 0.97, 1.03, 1.06], q_kvar: [0.4 * q_max_kvar, 0, 0, 0.4 * q_min_kvar] }]
      : [],
  );
}

function answer({ type, run, seq, devices }) {
  switch (type) {
    case "hello":
      curvesOf.set(run, curves(devices));
      return { type: "ready", run, protocol: 1, name: "JavaScript" };
    case "measurement":
      if (!curvesOf.has(run)) return { type: "unknown_run", run, seq };
      return { type: "command", run, seq, volt_var: curvesOf.get(run) };
    case "bye":
      curvesOf.delete(run);
      return { type: "bye", run };
    default:
      throw new Error(`unknown type ${type}`);
  }
}

function replyTo(frame) {
  try {
    return answer(JSON.parse(frame));
  } catch (error) {
    // Every request needs its reply, or a REP socket can go no further.
    return { type: "error", message: String(error) };
  }
}

const socket = new Reply();
await socket.bind(process.argv[2] ?? "tcp://127.0.0.1:5555");
console.log("listening at", socket.lastEndpoint);
for await (const [frame] of socket) {
  await socket.send(JSON.stringify(replyTo(frame)));
}
