// Ordinary scripts without marks, in one window. The pictures in images/ are taken here.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { after, before } from "node:test";
import { Editor } from "./editor.mjs";
import { assertPasses, createEnvironment, eventually, PROJECT, temporaryFolder, TOOLS } from "./fixtures.mjs";
import { stepsIn } from "./steps.mjs";

const RIDGE = `import numpy as np
from scipy.optimize import minimize

def loss(w, A, b, lam):
    residual = A @ w - b
    return 0.5 * residual @ residual + lam * w @ w

def gradient(w, A, b, lam):
    residual = A @ w - b
    return A.T @ residual - 2 * lam * w

rng = np.random.default_rng(0)
A, b = rng.normal(size=(20, 5)), rng.normal(size=20)
x0 = np.zeros(5)
fit = minimize(loss, x0, args=(A, b, 0.1), jac=gradient)
`;

const IN_MAIN = `from pathlib import Path
import numpy as np
from scipy.optimize import minimize

def main():
    k = Path(__file__).with_name("ran.txt").touch() or 3.0

    def cost(x):
        return k * np.sum(x**4)

    def slope(x):
        return 4 * k * x**2

    return minimize(cost, np.ones(3), jac=slope)
`;

const FILTER = `import numpy as np

def predict(state):
    return np.array([state[0] + 0.1 * np.cos(state[1]), state[1] * state[0]])

def transition(state):
    return np.array([[1, 0.1 * np.sin(state[1])], [state[1], state[0]]])
`;

const DECAY = `import sys
import numpy as np
from scipy.optimize import least_squares

def fit(t, y):
    def residuals(p):
        return p[0] * np.exp(-p[1] * t) - y

    def jacobian(p):
        e = np.exp(-p[1] * t)
        return np.stack([e, p[0] * t * e], axis=1)

    return least_squares(residuals, [1.0, 1.0], jac=jacobian)

print("found", fit(*np.loadtxt(sys.argv[1])).x)
`;

const FILES = {
  "ridge.py": RIDGE,
  "inner.py": IN_MAIN,
  "filter.py": FILTER,
  "decay.py": DECAY,
  "data.txt": "0 1 2 3\n2 1.2 0.7 0.45\n",
  "slow.py": "import os, time\nopen('process.txt', 'w').write(str(os.getpid()))\ntime.sleep(900)\n",
  "spring.py": "import numpy as np\n\ndef energy(r, k):\n    return 0.5 * k * (r - 1) ** 2 + np.exp(-r)\n",
};

const home = temporaryFolder();
const project = join(home, "scripts");
const editor = new Editor(home);
const lens = (title) => editor.find(".codelens-decoration a:visible", title);
const saved = (name) => readFileSync(join(project, name), "utf8");
const underlines = (lines) =>
  eventually(`errors on [${lines}]`, async () => (await editor.errorLines()).join() === lines.join());

const step = stepsIn(() => editor);

/** The top left of the editor, without its tabs. */
async function picture(name, height, width = 800) {
  const { x, y } = await editor.find(".editor-instance:visible").boundingBox();
  const path = join(PROJECT, `vscode-extension/e2e/output/images/${name}.png`);
  await editor.page.screenshot({ path, clip: { x, y, width, height } });
}

function addSciPy(python) {
  const folderOf = (interpreter, name) => {
    const script = `import importlib.util as u; print(u.find_spec('${name}').origin)`;
    return dirname(execFileSync(interpreter, ["-c", script], { encoding: "utf8" }).trim());
  };
  const libraries = dirname(folderOf(python, "numpy"));
  symlinkSync(folderOf(join(TOOLS, "python"), "scipy"), join(libraries, "scipy"));
}

before(async () => {
  mkdirSync(project);
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(project, name), text);
  addSciPy(createEnvironment(join(project, ".venv"), { numpy: true }));
  const settings = {
    "security.workspace.trust.enabled": false,
    "editor.fontFamily": "DejaVu Sans Mono",
    "editor.occurrencesHighlight": "off",
    "editor.padding.top": 12,
    "editor.matchBrackets": "never",
    "editor.renderLineHighlight": "none",
  };
  await editor.launch(project, { settings, scale: 1.5 });
});

after(async () => {
  await editor.close();
  rmSync(home, { recursive: true, force: true, maxRetries: 5 });
});

step("one click on the lens shows the wrong line, and its fix mends it", async () => {
  await editor.open("ridge.py");
  await lens("Check derivative").waitFor();
  assert.deepEqual(await editor.errorLines(), []);
  await picture("lens", 330, 640);
  await lens("Check derivative").click();
  await editor.page.mouse.move(0, 600);
  await underlines([10]);
  await lens("gradient fails").waitFor();
  await editor.find(".statusbar-item", "Ln 10,").waitFor();
  const hover = editor.find(".monaco-hover .marker", "wrong");
  await editor.repeat(() => editor.command("Show or Focus Hover"), hover);
  await picture("diagnostic", 330, 915);
  const menu = async () => {
    await editor.page.keyboard.press("Escape");
    await editor.page.keyboard.press("Control+Period");
  };
  await editor.repeat(menu, editor.find(".action-widget .monaco-list-row", "Change to"));
  await picture("quick-fix", 365, 700);
  await editor.codeAction("Change to");
  await lens("gradient passes").waitFor();
  await underlines([]);
  await editor.save();
  assert.equal(saved("ridge.py"), RIDGE.replace("- 2 * lam", "+ 2 * lam"));
});

step("Mark comes first on the call, and the mark passes", async () => {
  await editor.goTo(15, 8);
  const rows = editor.page.locator(".action-widget .monaco-list-row.action");
  await editor.repeat(() => editor.page.keyboard.press("Control+Period"), rows.first());
  assert.match(await rows.first().innerText(), /Mark gradient/);
  await editor.codeAction("Mark gradient");
  await lens(/passes against loss.*operations/).waitFor();
  await editor.save();
  await picture("mark", 355, 840);
  assert.match(saved("ridge.py"), /"w": near\(x0, 0.25\)/);
  assertPasses(join(project, "ridge.py"));
});

step("a pair inside main runs only on a click, and can be marked", async () => {
  await editor.open("inner.py");
  await lens("Check derivative").waitFor();
  assert.equal(existsSync(join(project, "ran.txt")), false);
  await lens("Check derivative").click();
  await underlines([12]);
  assert.equal(existsSync(join(project, "ran.txt")), true);
  await lens("Add mark").click();
  await editor.save();
  assert.match(saved("inner.py"), /\n {4}# dstar: check\(cost, slope/);
  await lens("Add mark").waitFor({ state: "hidden" });
  await underlines([12]);
});

step("Check This File finds a pair by its values", async () => {
  await editor.open("filter.py");
  await editor.command("dstar: Check This File");
  await lens("fails against predict").waitFor();
  await underlines([7]);
});

step("a run of the script shows the wrong line and its fix", async () => {
  await editor.open("decay.py");
  await editor.command("dstar: Run Script and Check Derivatives");
  await editor.find(".quick-input-title", "Arguments for decay.py").waitFor();
  await editor.find(".quick-input-box input").fill("data.txt");
  await editor.page.keyboard.press("Enter");
  await editor.find(".notification-toast", "1 wrong").waitFor();
  await underlines([11]);
  await lens("jacobian fails").waitFor();
  await editor.find(".panel .view-line", /found\s\[/).waitFor();
  await editor.command("View: Toggle Panel Visibility");
  await picture("run", 340, 680);
  await editor.goTo(11, 30);
  await editor.codeAction("Change to");
  await underlines([]);
});

step("a run can be cancelled", async () => {
  await editor.open("slow.py");
  await editor.command("dstar: Run Script and Check Derivatives");
  const script = await eventually("the script", () => Number(saved("process.txt")));
  await editor.find(".notification-toast .monaco-button", "Cancel").click();
  await eventually("its end", () => !existsSync(`/proc/${script}`));
  await editor.find(".notification-toast", "running slow.py").waitFor({ state: "hidden" });
  await editor.command("View: Toggle Panel Visibility");
});

step("generated code gets its verdict", async () => {
  await editor.open("spring.py");
  await editor.goTo(3, 6);
  await editor.codeAction("Generate derivative");
  await lens(/✓.*operations/).waitFor();
  await picture("generated", 335, 720);
});

step("the walkthrough opens an example that a click finds wrong", async () => {
  await editor.command("dstar: Get Started");
  await editor.find(".getting-started-step .monaco-button", "Open an Example").click();
  const shown = editor.find(".getting-started-media img");
  await eventually("the picture", () => shown.evaluate((image) => image.naturalWidth > 0));
  await lens("Check derivative").click();
  await underlines([11]);
  await lens("fails against loss").waitFor();
});
