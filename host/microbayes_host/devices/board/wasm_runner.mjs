// Runs the agent in MicroPython's WebAssembly build, on this process's stdin and stdout.
// Usage: node wasm_runner.mjs PACKAGE_FOLDER SEED
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";

const [folder, seed] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(path.join(folder, "micropython.mjs")));
const python = await loadMicroPython({
  url: path.join(folder, "micropython-ulab.wasm"),
  heapsize: 16 << 20,
  pystack: 16 << 10,
});

// Emscripten's own terminal works in lines of text, a byte at a time.
function connect(descriptor, operations) {
  const stream = python.FS.getStream(descriptor);
  stream.stream_ops = { ...stream.stream_ops, ...operations, fsync() {} };
}
connect(0, { read: (_, buffer, offset, length) => fs.readSync(0, buffer, offset, length) });
connect(1, { write: (_, buffer, offset, length) => fs.writeSync(1, buffer, offset, length) });

python.FS.mkdir("/microbayes_agent");
for (const name of fs.readdirSync("microbayes_agent")) {
  python.FS.writeFile(`/microbayes_agent/${name}`, fs.readFileSync(`microbayes_agent/${name}`));
}
python.runPython(`from microbayes_agent.agent import Agent\nagent = Agent(${seed}, True)`);
fs.writeSync(1, Buffer.from("\xfe\xfestarted", "latin1"));

// This build collects garbage only between calls from JavaScript, so the loop is out here.
for (;;) {
  python.runPython("agent.turn()");
}
