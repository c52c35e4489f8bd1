// The commands behind "Get Started with dstar", whose steps are in package.json.
import { setTimeout as sleep } from "node:timers/promises";
import * as vscode from "vscode";

const EXTENSION = "dstar.dstar";
const SETTLING = 500; // milliseconds

export async function openWalkthrough(): Promise<void> {
  const open = () =>
    vscode.commands.executeCommand("workbench.action.openWalkthrough", `${EXTENSION}#start`);
  await open();
  // The first time, VS Code may not have read the walkthrough yet, and shows one of its own.
  await sleep(SETTLING);
  await open();
}

/** As a new document, so that the user's edits change neither their folder nor the extension. */
export async function openExample(): Promise<void> {
  const home = vscode.extensions.getExtension(EXTENSION)?.extensionUri;
  if (!home) return;
  const bytes = await vscode.workspace.fs.readFile(vscode.Uri.joinPath(home, "example/ridge.py"));
  const content = new TextDecoder().decode(bytes);
  const document = await vscode.workspace.openTextDocument({ language: "python", content });
  await vscode.window.showTextDocument(document, vscode.ViewColumn.Beside);
}
