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
  /** The root of the workspace that it serves, if a folder is open. */
  root?: vscode.Uri;
  /** Why it cannot be used. The server says so in the files of that root. */
  fault?: string;
}

export interface Interpreters {
  /** The one on which the server itself runs: that of the first root that has a usable one. */
  server: Interpreter;
  all: Interpreter[];
}

export function rootFolders(): vscode.Uri[] {
  const folders = vscode.workspace.workspaceFolders ?? [];
  return folders.map((each) => each.uri).filter((each) => each.scheme === "file");
}

/** One for each root. Throws if none of them can be used. */
export async function findInterpreters(): Promise<Interpreters> {
  const roots = rootFolders();
  const all = await Promise.all((roots.length ? roots : [undefined]).map(findInterpreter));
  const server = all.find((each) => !each.fault);
  if (!server) throw new Error(all[0]?.fault);
  return { server, all };
}

/** The first source that names an interpreter decides: another would lack the user's packages. */
async function findInterpreter(root: vscode.Uri | undefined): Promise<Interpreter> {
  const [source, commands] = await candidates(root);
  const faults = new Set<string>();
  for (const command of commands) {
    try {
      return { path: await probe(command, root?.fsPath), source, root };
    } catch (error) {
      faults.add((error as Error).message);
    }
  }
  const reasons = [...faults].join(", and ");
  const fault = `dstar needs Python 3.11 or newer with NumPy, but ${reasons} (from ${source}).`;
  return { path: commands[0] ?? "", source, root, fault };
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

/** Calls `changed` whenever `findInterpreters` may have a new answer. */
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
