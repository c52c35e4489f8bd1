import * as vscode from "vscode";
import { runScript } from "./scripts";
import type { Server } from "./server";
import { openExample, openWalkthrough } from "./walkthrough";

export function registerCommands(server: Server, log: vscode.OutputChannel): vscode.Disposable {
  return vscode.Disposable.from(
    onPythonEditor("dstar.check", (uri) => server.execute("dstar.checkDocument", uri)),
    onPythonEditor("dstar.generate", (uri, line) =>
      server.execute("dstar.applyGenerated", { uri, line }),
    ),
    vscode.commands.registerCommand("dstar.runScript", (target?: unknown) =>
      runScript(server, log, target),
    ),
    vscode.commands.registerCommand("dstar.openExample", openExample),
    vscode.commands.registerCommand("dstar.getStarted", openWalkthrough),
    vscode.commands.registerCommand("dstar.restart", () => server.restart()),
    vscode.commands.registerCommand("dstar.showLog", () => {
      log.show();
    }),
  );
}

function onPythonEditor(
  name: string,
  run: (uri: string, line: number) => Promise<void>,
): vscode.Disposable {
  return vscode.commands.registerCommand(name, async () => {
    const editor = vscode.window.activeTextEditor;
    if (editor?.document.languageId === "python") {
      await run(editor.document.uri.toString(), editor.selection.active.line);
    } else {
      void vscode.window.showInformationMessage("dstar: put the cursor in Python code first.");
    }
  });
}
