// Usage: node test.cjs FOLDER [web]. FOLDER holds the bound module, and `web` says that it has that feature.
const assert = require("node:assert/strict");
const path = require("node:path");
const { test } = require("node:test");

const wasm = require(path.resolve(process.argv[2], "lru_web.js"));
const hasClock = process.argv[3] === "web";

// The test moves the host's two clocks itself, so a slow machine changes nothing.
let now = 1_000_000;
performance.now = Date.now = () => now;
globalThis.passTime = () => (now += 2000);

for (const name of ["ttl", "wall_clock", "error_ttl", "shards_and_jitter", "one_owner"]) {
  test(`with ${name}, a value ${hasClock ? "expires" : "stays"}`, () => {
    const call = wasm[`with_${name}`];
    assert.equal(call(1), 1);
    now += 500;
    assert.equal(call(2), 1);
    passTime();
    assert.equal(call(3), hasClock ? 3 : 1);
  });
}

test("max_wait runs out only with a clock", () => assert.equal(wasm.max_wait_runs_out(), hasClock));

// These assert in Rust, where a panic becomes an exception here.
for (const name of [
  "tasks_share_a_computation",
  "a_blocking_call_does_not_wait_for_a_task",
  "a_blocking_call_does_not_wait_for_a_queued_job",
  "the_rest_needs_no_thread_or_clock",
]) {
  test(name, () => wasm[name]());
}
