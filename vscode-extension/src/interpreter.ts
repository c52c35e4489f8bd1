// Which Python runs the server and the user's code.
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import * as vscode from "vscode";
import { probe } from "./probe";
import { pythonEnvironments } from "./pythonExtension";

type Source = "the setting dstar.python" | "the Python extension" | ".venv" | "PATH";

export interface Interpreter {
  path: string;
  source: Source;
}

export function rootFolder(): vscode.Uri | undefined {
  return vscode.workspace.workspaceFolders?.find((each) => each.uri.scheme === "file")?.uri;
}

/** The first source that names an interpreter decides: another would lack the user's packages. */
export async function findInterpreter(): Promise<Interpreter> {
  const [source, commands] = await candidates(rootFolder());
  const faults = new Set<string>();
  for (const command of commands) {
    try {
      return { path: await probe(command, rootFolder()?.fsPath), source };
    } catch (error) {
      faults.add((error as Error).message);
    }
  }
  throw new Error(
    `dstar needs Python 3.11 or newer with NumPy, but ${[...faults].join(", and ")} ` +
      `(from ${source}).`,
  );
}

async function candidates(folder: vscode.Uri | undefined): Promise<[Source, string[]]> {
  const setting = vscode.workspace.getConfiguration("dstar", folder).get("python", "").trim();
  if (setting) return ["the setting dstar.python", [expand(setting, folder?.fsPath ?? homedir())]];
  const selected = (await pythonEnvironments())?.getActiveEnvironmentPath(folder).path;
  // A bare "python" is that extension's way to say that nothing is selected.
  if (selected && selected !== "python") {
    return ["the Python extension", [pythonIn(selected) ?? selected]];
  }
  const local = folder && pythonIn(join(folder.fsPath, ".venv"));
  if (local) return [".venv", [local]];
  return ["PATH", process.platform === "win32" ? ["python", "py"] : ["python3", "python"]];
}

function expand(setting: string, root: string): string {
  const given = setting
    .replaceAll("${workspaceFolder}", () => root)
    .replace(/^~(?=[/\\])/, () => homedir());
  const path = resolve(root, given);
  return pythonIn(path) ?? (/[/\\]/.test(given) ? path : given);
}

function pythonIn(environment: string): string | undefined {
  const places = ["bin/python", "Scripts/python.exe", "python.exe"];
  return places.map((each) => join(environment, each)).find((each) => existsSync(each));
}

/** Calls `changed` whenever `findInterpreter` may have a new answer. */
export function watchInterpreter(changed: () => void): vscode.Disposable {
  let selection: vscode.Disposable | undefined;
  const followSelection = async (): Promise<void> => {
    const environments = await pythonEnvironments();
    selection?.dispose();
    selection = environments?.onDidChangeActiveEnvironmentPath(changed);
  };
  void followSelection();
  const venv = vscode.workspace.createFileSystemWatcher("**/{.venv,.venv/pyvenv.cfg}");
  return vscode.Disposable.from(
    { dispose: () => void selection?.dispose() },
    venv,
    venv.onDidCreate(changed),
    venv.onDidDelete(changed),
    vscode.extensions.onDidChange(() => void followSelection().then(changed)),
    vscode.workspace.onDidChangeWorkspaceFolders(changed),
    vscode.workspace.onDidChangeConfiguration((event) => {
      if (event.affectsConfiguration("dstar.python")) changed();
    }),
  );
}
