// One window serves all tests, in order: it starts untrusted, and the second test trusts it.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Editor } from "./editor.mjs";
import {
  assertPasses,
  createEnvironment,
  eventually,
  temporaryFolder,
  writeProject,
} from "./fixtures.mjs";

const home = temporaryFolder();
const project = join(home, "my project");
const editor = new Editor(home);
const hasRun = () => existsSync(join(project, "ran.txt"));
let failed = false;

function step(name, body) {
  test(name, async (context) => {
    if (failed) return context.skip("an earlier test failed");
    failed = true;
    try {
      await body();
      failed = false;
    } finally {
      await editor.screenshot(name.match(/\w+/g).join("-"));
    }
  });
}

function configure(settings) {
  writeFileSync(join(project, ".vscode/settings.json"), JSON.stringify(settings));
}

before(async () => {
  writeProject(project);
  mkdirSync(join(project, ".vscode"));
  configure({});
  createEnvironment(join(project, ".venv"), { numpy: true });
  await editor.launch(project);
});

after(async () => {
  await editor.close();
  rmSync(home, { recursive: true, force: true, maxRetries: 5 });
});

step("nothing runs in an untrusted folder", async () => {
  await editor.find(".statusbar-item", "Restricted Mode").waitFor();
  await editor.open("telltale.py");
  await editor.find(".view-line", "SCALE").waitFor();
  await sleep(10_000); // several times what the next test takes to see the file
  assert.equal(hasRun(), false);
  assert.equal(await editor.find(".statusbar-item", "dstar").count(), 0);
  assert.deepEqual(await editor.errorLines(), []);
});

step("the same file runs once the folder is trusted", async () => {
  await editor.command("Manage Workspace Trust");
  await editor.page.getByRole("button", { name: /^Trust\b/ }).first().click();
  await editor.find(".statusbar-item", "Restricted Mode").waitFor({ state: "hidden" });
  await eventually("the file to run", hasRun);
  const close = editor.find(".monaco-modal-editor-block .codicon-close");
  await editor.repeat(() => close.click(), editor.find(".monaco-modal-editor-block"), "hidden");
});

step("line 39 of the course example is underlined", async () => {
  await editor.open("course.py");
  await editor.goTo(39, 75);
  await eventually("the squiggle", async () => (await editor.errorLines()).join() === "39");
  await editor.status("fail").waitFor();
  const message = editor.find(".monaco-hover .marker", "is wrong");
  await editor.repeat(() => editor.command("Show or Focus Hover"), message);
});

step("the quick fix clears it", async () => {
  await editor.codeAction("Change to", "quick-fix-menu");
  await editor.status("pass").waitFor();
  await eventually("no squiggle", async () => (await editor.errorLines()).length === 0);
  await editor.save();
  assertPasses(join(project, "course.py"));
});

step("Generate derivative inserts code that passes", async () => {
  await editor.open("energy.py");
  await editor.goTo(4, 6);
  await editor.codeAction("Generate derivative");
  await editor.find(".codelens-decoration", /^\s*✓/).waitFor();
  await editor.save();
  assertPasses(join(project, "energy.py"));
});

step("the commands generate, restart and check", async () => {
  const file = join(project, "cube.py");
  await editor.open("cube.py");
  await editor.command("dstar: Restart Server");
  await editor.command("dstar: Generate Derivative");
  await editor.status("pass").waitFor();
  await editor.save();
  assert.match(readFileSync(file, "utf8"), /derivative_of\(cube/);
  await editor.open("telltale.py");
  await editor.status("fail").waitFor();
  rmSync(join(project, "ran.txt"));
  await editor.command("dstar: Check This File");
  await eventually("the file to run again", hasRun);
});

step("a notebook cell is underlined", async () => {
  await editor.open("wave.ipynb");
  await editor.find(".notebookOverlay .squiggly-error").waitFor({ state: "attached" });
});

step("an interpreter without NumPy is named, and a change of it is followed", async () => {
  const python = createEnvironment(join(home, "bare"), { numpy: false });
  await editor.open("course.py");
  await editor.repeat(() => configure({ "dstar.python": python }), editor.status("error"));
  await editor.find(`.statusbar-item[aria-label*="${python} has no NumPy"]`).waitFor();
  await editor.repeat(() => configure({}), editor.status("pass"));
});
