// Whether an interpreter can serve: its version, and NumPy.
import { execFile } from "node:child_process";
import { promisify } from "node:util";

// Valid in any Python. The working folder leaves sys.path before anything is imported from it.
const SCRIPT = `
import sys
sys.path[:] = [each for each in sys.path if each]
numpy = False
if sys.version_info >= (3, 11):
    import importlib.util
    numpy = importlib.util.find_spec("numpy") is not None
import json
print("\\ndstar " + json.dumps([sys.executable, sys.version_info[0], sys.version_info[1], numpy]))
`;

/** The interpreter's real executable, behind any shim. Throws an error that names it. */
export async function probe(command: string, cwd: string | undefined): Promise<string> {
  let output: string;
  try {
    output = (await promisify(execFile)(command, ["-c", SCRIPT], { cwd, timeout: 60_000 })).stdout;
  } catch (error) {
    const { code, stderr } = error as { code?: string | number | null; stderr?: string };
    const detail = stderr?.trim().split("\n").pop() || String(code ?? "no answer");
    throw new Error(`${command} ${code === "ENOENT" ? "was not found" : `cannot run (${detail})`}`);
  }
  const answer = /^dstar (.+)$/m.exec(output)?.[1];
  if (!answer) throw new Error(`${command} is not a Python interpreter`);
  const [path, major, minor, numpy] = JSON.parse(answer) as [string, number, number, boolean];
  if (major < 3 || (major === 3 && minor < 11)) {
    throw new Error(`${path} is Python ${[major, minor].join(".")}`);
  }
  if (!numpy) throw new Error(`${path} has no NumPy`);
  return path;
}
