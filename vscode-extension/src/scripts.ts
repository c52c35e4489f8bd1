// "Run Script and Check Derivatives": the server runs it, and this saves, asks and shows progress.
import { basename } from "node:path";
import * as vscode from "vscode";
import type { Server } from "./server";

const TAKES_ARGUMENTS = /\bsys\.argv\b|^\s*(import|from)\s+(argparse|click|typer|fire|docopt)\b/m;
const lastArguments = new Map<string, string>();

/** `target` is `{ uri }` from a lens or an action; from the palette it is the active file. */
export async function runScript(
  server: Server,
  log: vscode.OutputChannel,
  target: unknown,
): Promise<void> {
  const named = (target as { uri?: unknown } | undefined)?.uri;
  const document =
    typeof named === "string"
      ? await vscode.workspace.openTextDocument(vscode.Uri.parse(named))
      : vscode.window.activeTextEditor?.document;
  if (document?.languageId !== "python" || document.uri.scheme !== "file") {
    void vscode.window.showInformationMessage("dstar: open a saved Python script first.");
    return;
  }
  const uri = document.uri.toString();
  const name = basename(document.fileName);
  const words = TAKES_ARGUMENTS.test(document.getText()) ? await askArguments(uri, name) : "";
  if (words === undefined || !(await saveSources())) return;
  log.show(true);
  const location = vscode.ProgressLocation.Notification;
  await vscode.window.withProgress(
    { location, title: `dstar: running ${name}`, cancellable: true },
    (_, token) => {
      token.onCancellationRequested(() => void server.execute("dstar.stopRun", uri));
      return server.execute("dstar.runDocument", { uri, arguments: words, progress: false });
    },
  );
}

async function askArguments(uri: string, name: string): Promise<string | undefined> {
  const words = await vscode.window.showInputBox({
    title: `Arguments for ${name}`,
    prompt: "As on the command line. Leave this empty to pass none.",
    value: lastArguments.get(uri),
  });
  if (words !== undefined) lastArguments.set(uri, words);
  return words;
}

/** The script may import any of them, and runs them as they are on disk. */
async function saveSources(): Promise<boolean> {
  const unsaved = vscode.workspace.textDocuments.filter(
    (each) => each.isDirty && each.languageId === "python" && each.uri.scheme === "file",
  );
  return (await Promise.all(unsaved.map((each) => each.save()))).every(Boolean);
}
