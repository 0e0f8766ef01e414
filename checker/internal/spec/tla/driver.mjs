// Serves tla-checker to the Go program that starts it: one JSON request
// on each line of standard input, one JSON answer on each line of standard output.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";

const folder = process.argv[1];
const checker = await import(pathToFileURL(join(folder, "tla_checker.js")));
checker.initSync({ module: readFileSync(join(folder, "tla_checker_bg.wasm")) });

const calls = {
  check: (r) =>
    checker.check_spec_with_options(r.source, JSON.stringify({
      cfg_source: r.config,
      max_states: r.limit,
      max_depth: r.limit,
      allow_deadlock: true,
      export_dot: true,
      dot_mode: "full",
    })),
  init: (r) => checker.explore_init(r.source, r.config, "{}"),
  next: (r) => checker.explore_next(r.source, r.config, "{}", JSON.stringify(r.state)),
  invariants: (r) => checker.explore_invariants(r.source, r.config, "{}", JSON.stringify(r.state)),
};

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  console.log(calls[request.call](request));
}
