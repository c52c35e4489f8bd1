// Generating, replacing and regenerating in ordinary scripts. The saved code is run by Python.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before } from "node:test";
import { Editor } from "./editor.mjs";
import { createEnvironment, eventually, temporaryFolder, TOOLS } from "./fixtures.mjs";
import { stepsIn } from "./steps.mjs";

const home = temporaryFolder();
const project = join(home, "project");
const editor = new Editor(home);

const FILES = {
  "peak.py": `import numpy as np

def gaussian(x, params):
    a, mu, sigma = params
    return a * np.exp(-((x - mu) ** 2) / (2 * sigma**2))

# dstar: derivative_of(missing)
def broken(x):
    return x

print(gaussian(np.linspace(-3, 3, 50), [1.0, 0.0, 2.0]))
`,
  "spring.py": "def spring(x):\n    d = x[:3] - x[3:]\n    return d @ d\n",
  "activation.py": `import numpy as np
GAIN = 1.5
def sigmoid(z):
    return 1 / (1 + np.exp(-GAIN * z))
`,
  "network.py": `from activation import sigmoid

# dstar: derivative_of(sigmoid)
def sigmoid_prime(z):
    return sigmoid(z) * (1 - sigmoid(z))
`,
  "product.py": "def product(q):\n    a, b = q\n    return a * a * b\n",
};

const step = stepsIn(() => editor);

async function act(file, line, title) {
  await editor.open(file);
  await editor.goTo(line, 6);
  await editor.codeAction(title);
  await editor.save();
}

function assertClose(module, found, expected) {
  const script = `import numpy as np; from ${module} import *
np.testing.assert_allclose(${found}, ${expected}); assert np.shape(${found}) == np.shape(${expected})`;
  const done = spawnSync(join(TOOLS, "python"), ["-B", "-c", script], { cwd: project });
  assert.equal(done.status, 0, String(done.stderr));
}

before(async () => {
  mkdirSync(project);
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(project, name), text);
  createEnvironment(join(project, ".venv"), { numpy: true });
  const settings = { "security.workspace.trust.enabled": false, "dstar.timeout": 60 };
  await editor.launch(project, { settings });
});

after(async () => {
  await editor.close();
  rmSync(home, { recursive: true, force: true, maxRetries: 5 });
});

step("code by a parameter has its name and takes arrays, beside a bad mark", async () => {
  await act("peak.py", 3, "Generate the derivative by params");
  const found = "gaussian_gradient_params(np.ones((4, 2)), [3.0, 0.0, 1.0])";
  assertClose("peak", found, "np.exp(-0.5) * np.ones((4, 2, 1)) * [1, 3, 3]");
});

step("a guess is shown", async () => {
  await editor.open("spring.py");
  await editor.goTo(1, 6);
  await editor.codeAction("Generate derivative");
  await editor.save();
  await editor.command("Notifications: Show Notifications");
  await editor.find(".notifications-center .notification-list-item", "real(6)").waitFor();
  await editor.command("Notifications: Clear All Notifications");
  assertClose("spring", "spring_gradient(np.arange(6.0))", "[-6, -6, -6, 6, 6, 6]");
});

step("a replacement takes arrays and reads the constant of another file", async () => {
  await act("network.py", 4, "Replace with generated code");
  await editor.find(".codelens-decoration", /^\s*✓/).waitFor();
  assertClose("network", "sigmoid_prime(np.zeros((2, 3)))", "np.full((2, 3), 1.5 / 4)");
});

step("code is stale once the function has a third entry, and Regenerate mends it", async () => {
  const lines = () => readFileSync(join(project, "product.py"), "utf8").split("\n");
  const line = (text) => lines().findIndex((each) => each.includes(text)) + 1;
  await act("product.py", 1, "Generate derivative");
  await editor.goTo(line("a, b = q"), 9);
  await editor.page.keyboard.insertText(", c");
  await editor.save();
  const heading = line("def product_gradient");
  await editor.find(".codelens-decoration", "stale").waitFor();
  await eventually("one squiggle", async () => (await editor.errorLines()).join() === `${heading}`);
  await act("product.py", heading, "Regenerate derivative");
  await editor.find(".codelens-decoration", /^\s*✓/).waitFor();
  assertClose("product", "product_gradient([2.0, 3.0, 5.0])", "[12, 4, 0]");
});
