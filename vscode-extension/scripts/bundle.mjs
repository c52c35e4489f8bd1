// Fills bundled/ with the launcher, dstar's packages and the server's libraries.
import { spawnSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { basename } from "node:path";

const PACKAGES = ["../dstar_core", "../checker/dstar_check", "../dstar_lsp"];
const INSTALLERS = [
  ["uv", "pip"],
  ["python3", "-m", "pip"],
  ["python", "-m", "pip"],
];

function installLibraries() {
  const installer = INSTALLERS.find(
    ([command, ...words]) => spawnSync(command, [...words, "install", "--help"]).status === 0,
  );
  if (!installer) throw new Error("Bundling the server needs uv or pip on PATH.");
  const [command, ...words] = installer;
  words.push("install", "--quiet", "--no-deps", "--no-compile", "--only-binary", ":all:");
  words.push("--python-version", "3.11", "--target", "bundled/libs");
  words.push("-r", "server/requirements.txt");
  if (spawnSync(command, words, { stdio: "inherit" }).status !== 0) process.exit(1);
  rmSync("bundled/libs/.lock", { force: true });
}

rmSync("bundled", { recursive: true, force: true });
cpSync("server/launch.py", "bundled/launch.py");
for (const source of PACKAGES) {
  const filter = (path) => basename(path) !== "__pycache__";
  cpSync(source, `bundled/packages/${basename(source)}`, { recursive: true, filter });
}
installLibraries();
