import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import * as fixtures from "./fixtures.mjs";

const SCRIPT = fileURLToPath(new URL("neovim.lua", import.meta.url));
const home = fixtures.temporaryFolder();
let python;

before(() => {
  fixtures.writeProject(home);
  python = fixtures.createEnvironment(join(home, "env"), { numpy: true });
});
after(() => rmSync(home, { recursive: true, force: true }));

function play(scenario) {
  const { status, stderr } = spawnSync(
    join(fixtures.EDITORS, "nvim"),
    ["--clean", "--headless", "-n", "-l", SCRIPT, scenario, python, String(fixtures.PATIENCE)],
    {
      cwd: home,
      env: { HOME: home, PATH: `${fixtures.TOOLS}:/usr/bin:/bin` },
      encoding: "utf8",
      timeout: 3 * fixtures.PATIENCE,
    },
  );
  assert.equal(status, 0, stderr);
}

test("Neovim: line 39 of the course example has the error", () => play("diagnose"));

test("Neovim: the quick fix clears it", () => {
  play("fix");
  fixtures.assertPasses(join(home, "course.py"));
});

test("Neovim: Generate derivative inserts code that passes", () => {
  play("generate");
  fixtures.assertPasses(join(home, "energy.py"));
});
