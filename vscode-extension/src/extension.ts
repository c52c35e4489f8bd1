// VS Code activates this only in a trusted workspace: see `capabilities` in package.json.
import * as vscode from "vscode";
import { registerCommands } from "./commands";
import { watchInterpreter } from "./interpreter";
import { Server } from "./server";
import { Status } from "./status";

let active: Server | undefined;

export function activate(context: vscode.ExtensionContext): void {
  const log = vscode.window.createOutputChannel("dstar", { log: true });
  const status = new Status();
  const server = new Server(context.asAbsolutePath("bundled/launch.py"), log, status);
  active = server;
  context.subscriptions.push(
    log,
    status,
    registerCommands(server, log),
    watchInterpreter(() => void server.refresh()),
    vscode.workspace.onDidChangeConfiguration((event) => {
      if (event.affectsConfiguration("dstar")) void server.configure();
    }),
    vscode.workspace.onDidSaveTextDocument(({ languageId }) => {
      if (languageId === "python") void server.recover();
    }),
  );
  void server.refresh();
}

export async function deactivate(): Promise<void> {
  await active?.stop();
}
