// Checking while typing, in one window with two roots. The first is opened through a link.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { after, before } from "node:test";
import { Editor } from "./editor.mjs";
import {
  createEnvironment,
  EDITORS,
  eventually,
  libraries,
  PROJECT,
  temporaryFolder,
} from "./fixtures.mjs";
import { stepsIn } from "./steps.mjs";

const home = temporaryFolder();
const [one, two] = [join(home, "link"), join(home, "two")];
const editor = new Editor(home);

const COURSE = readFileSync(join(PROJECT, "examples/course.py"), "utf8");
const pair = (imports, slope) =>
  `${imports}\n\n\ndef f(x):\n    return x**2\n\n\n` +
  `# dstar: derivative_of(f)\ndef df(x):\n    return ${slope}\n`;
const helper = (factor) => `def slope(x):\n    return ${factor} * x\n`;
// It loads only once a file of its name with .go exists. Its search then takes seconds.
const WAIT = `import os, time
def one():
    while not os.path.exists(__file__[:-2] + "go"): time.sleep(0.1)
    return 1
ONE = one()`;
const SLOW = pair(WAIT, "-2 * x * ONE").replace("def df(x):\n", "$&    time.sleep(0.02)\n");

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** An environment whose own library tells it from the others. */
function environment(folder, factor) {
  const python = createEnvironment(folder, { numpy: true });
  write(join(libraries(python), "installed.py"), `FACTOR = ${factor}\n`);
  return python;
}

function installStandIn() {
  const [extension, vsix] = [join(PROJECT, "vscode-extension"), join(home, "stand-in.vsix")];
  const packing = ["package", "--no-dependencies", "--allow-missing-repository", "--skip-license"];
  execFileSync(join(extension, "node_modules/.bin/vsce"), [...packing, "-o", vsix], {
    cwd: join(extension, "e2e/python-stand-in"),
  });
  const flags = ["--user-data-dir", join(home, "data"), "--extensions-dir", join(home, "ext")];
  const env = { HOME: home, PATH: `${EDITORS}:/usr/bin:/bin`, EXTENSIONS_GALLERY: "{}" };
  execFileSync("code-server", [...flags, "--install-extension", vsix], { env });
}

async function open(file) {
  await editor.choose(() => editor.type(file), ".quick-input-list", basename(file));
  await editor.find(".tab.active", basename(file)).waitFor();
  await editor.find(".view-line:visible").waitFor();
}

async function insert(line, column, text) {
  await editor.goTo(line, column);
  await editor.page.keyboard.insertText(text);
}

const underlines = (lines) =>
  eventually(`errors on ${lines}`, async () => (await editor.errorLines()).join() === lines);
const lens = (text) => editor.find(".codelens-decoration:visible", text).waitFor();
const hover = (text) =>
  editor.repeat(() => editor.command("Show or Focus Hover"), editor.find(".monaco-hover", text));

const step = stepsIn(() => editor);

before(async () => {
  mkdirSync(join(home, "one"));
  symlinkSync(join(home, "one"), one);
  environment(join(one, ".venv"), 2);
  write(join(one, "src/helpers.py"), helper(2));
  write(join(one, "model.py"), pair("from helpers import slope", "slope(x)"));
  write(join(one, "first.py"), pair("from installed import FACTOR", "FACTOR * x"));
  write(join(one, "staged.py"), COURSE.slice(0, COURSE.indexOf("    c_u =")));
  write(join(one, "broken.py"), pair("import math", "3 * x"));
  write(join(one, "slow.py"), SLOW);
  write(join(one, "slower.py"), SLOW);
  write(join(two, "src/helpers.py"), helper(0.5));
  const imports = "from helpers import slope\nfrom installed import FACTOR";
  write(join(two, "second.py"), pair(imports, "FACTOR * slope(x)"));
  write(join(two, "selected.txt"), environment(join(home, "four"), 4));
  const workspace = join(home, "both.code-workspace");
  write(workspace, JSON.stringify({ folders: [{ path: one }, { path: two }] }));
  installStandIn();
  const settings = {
    "security.workspace.trust.enabled": false,
    "editor.quickSuggestions": { other: "off" },
    "editor.suggestOnTriggerCharacters": false,
    "editor.autoIndent": "none",
    "workbench.editor.enablePreviewFromQuickOpen": false,
    "dstar.timeout": 600,
  };
  await editor.launch(workspace, { settings });
  await editor.find(".explorer-folders-view .monaco-list-row", "two").waitFor();
});

after(async () => {
  await editor.close();
  rmSync(home, { recursive: true, force: true, maxRetries: 5 });
});

step("a change on disk to a closed helper ends the pass", async () => {
  await open(join(one, "model.py"));
  await lens("passes");
  write(join(one, "src/helpers.py"), helper(-2));
  await editor.status("fail").waitFor();
  await lens("fails");
  write(join(one, "src/helpers.py"), helper(2));
  await editor.status("pass").waitFor();
});

step("an unsaved helper counts, though it is imported by another path", async () => {
  await open(join(one, "src/helpers.py"));
  await insert(2, 12, "-");
  await underlines("2");
  await open(join(one, "model.py"));
  await editor.status("fail").waitFor();
});

step("each root has its own paths, and the interpreter selected for it", async () => {
  await open(join(two, "second.py"));
  await editor.status("pass").waitFor();
  write(join(two, "selected.txt"), dirname(dirname(environment(join(home, "five"), 5))));
  await editor.status("fail").waitFor();
  await open(join(one, "first.py"));
  await editor.status("pass").waitFor();
});

step("a root without NumPy names the setting, and the other root goes on", async () => {
  write(join(two, "selected.txt"), createEnvironment(join(home, "bare"), { numpy: false }));
  await open(join(two, "second.py"));
  await editor.status("error").waitFor();
  await editor.goTo(1, 3);
  await hover(/no NumPy[^]*dstar\.python/);
  await open(join(one, "first.py"));
  await editor.status("pass").waitFor();
  write(join(two, ".vscode/settings.json"), JSON.stringify({ "dstar.python": "../four" }));
  await open(join(two, "second.py"));
  await editor.status("pass").waitFor();
});

step("each stage of an unfinished derivative gets its verdict and its hover", async () => {
  await open(join(one, "staged.py"));
  await editor.status("unfinished").waitFor();
  await editor.find(".view-line", /b_u.=.u.\/.b.*✓.d\(b\)\/d\(u\)/).waitFor();
  await insert(30, 1, "    c_u = -2 * a * v\n    d_u = 3 * b * b * b_");
  await editor.find(".view-line", /c_u.*✗.should.be.d\(c\)\/d\(u\)/).waitFor();
  await editor.find(".squiggly-warning").waitFor({ state: "attached" });
  await editor.status("unfinished").waitFor();
  assert.deepEqual(await editor.errorLines(), []);
  await editor.goTo(30, 6);
  await hover("Relative error");
  const cells = await editor.page.locator(".monaco-hover td").allTextContents();
  assert.equal(Number(cells[1]), -Number(cells[2]));
});

step("a syntax error elsewhere keeps the finding, and the status says why", async () => {
  await open(join(one, "broken.py"));
  await lens("fails");
  await underlines("10");
  await insert(2, 1, "def ,\n");
  await editor.status("paused by a syntax error").waitFor();
  await editor.find('.statusbar-item[aria-label*="line 2 of broken.py"]').waitFor();
  await underlines("11");
});

/** Asks for the menu while the check is held up, and takes the fix when it comes. */
async function fixEarly(name, meanwhile) {
  await open(join(one, `${name}.py`));
  await editor.goTo(15, 13);
  await editor.status("checking").waitFor();
  await editor.page.keyboard.press("Control+Period");
  await meanwhile();
  write(join(one, `${name}.go`), "");
  await editor.find(".action-widget .monaco-list-row.focused", "Change to").waitFor();
  await editor.page.keyboard.press("Enter");
  await editor.status("pass").waitFor();
}

step("a light bulb that is opened early still has the fix", () => fixEarly("slow", () => undefined));

step("it also has it if another extension's diagnostics come between", () =>
  fixEarly("slower", async () => {
    write(join(one, "lint.txt"), "");
    await editor.find(".monaco-editor-overlaymessage", "No code actions").waitFor();
  }),
);
