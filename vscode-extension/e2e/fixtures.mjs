// The files and interpreters that both editors are tested on.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
export const TOOLS = join(PROJECT, ".venv/bin");
export const EDITORS = join(process.env.DSTAR_EDITORS ?? assert.fail("run .ci/editors"), "bin");
export const PATIENCE = Number(process.env.DSTAR_PATIENCE ?? 120_000); // only a failing test waits this long

const ENERGY = `import numpy as np


def energy(x, y):
    r = x * x + y * y
    return np.exp(-r) * np.sin(x)
`;

const CELLS = [
  "import numpy as np\n\n\ndef wave(x):\n    return x * np.cos(x)",
  "# dstar: derivative_of(wave)\ndef wave_x(x):\n    return np.cos(x) + x * np.sin(x)",
];

// The function needs SCALE, so no check can do without writing the file.
const TELLTALE = `from pathlib import Path

SCALE = Path(__file__).with_name("ran.txt").write_text("ran")


def square(x):
    return SCALE * x * x


# dstar: derivative_of(square)
def square_x(x):
    return -2 * SCALE * x
`;

export function temporaryFolder() {
  return realpathSync(mkdtempSync(join(tmpdir(), "dstar-")));
}

export function writeProject(folder) {
  mkdirSync(folder, { recursive: true });
  cpSync(join(PROJECT, "examples/course.py"), join(folder, "course.py"));
  writeFileSync(join(folder, "energy.py"), ENERGY);
  writeFileSync(join(folder, "cube.py"), "def cube(x):\n    return x * x * x\n");
  writeFileSync(join(folder, "telltale.py"), TELLTALE);
  const blank = { cell_type: "code", metadata: {}, outputs: [], execution_count: null };
  const cells = CELLS.map((source, index) => ({ ...blank, id: `cell${index}`, source }));
  const metadata = { language_info: { name: "python" } };
  const notebook = { cells, metadata, nbformat: 4, nbformat_minor: 5 };
  writeFileSync(join(folder, "wave.ipynb"), JSON.stringify(notebook));
}

/** A virtual environment with nothing in it, or with NumPy alone. Returns its interpreter. */
export function createEnvironment(folder, { numpy }) {
  execFileSync(join(TOOLS, "python"), ["-m", "venv", "--without-pip", folder]);
  const python = join(folder, "bin/python");
  const numpyOf = (interpreter) => join(libraries(interpreter), "numpy");
  if (numpy) symlinkSync(numpyOf(join(TOOLS, "python")), numpyOf(python));
  const imports = (name) => spawnSync(python, ["-I", "-c", `import ${name}`]).status === 0;
  assert.deepEqual(["numpy", "dstar_core", "pygls"].filter(imports), numpy ? ["numpy"] : []);
  return python;
}

export function libraries(python) {
  const script = "import sysconfig; print(sysconfig.get_path('platlib'))";
  return execFileSync(python, ["-c", script], { encoding: "utf8" }).trim();
}

export function assertPasses(file) {
  const { status, stdout, stderr } = spawnSync(join(TOOLS, "dstar-check"), [file], {
    encoding: "utf8",
  });
  assert.equal(status, 0, stdout + stderr);
  assert.match(stdout, /: pass: /);
}

/** Repeats `attempt` until it gives something true without throwing. */
export async function eventually(what, attempt) {
  let cause;
  for (const end = Date.now() + PATIENCE; Date.now() < end; await sleep(200)) {
    try {
      const result = await attempt();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`gave up waiting for ${what}`, { cause });
}
