// The environment of a root is the one that its file selected.txt names.
const { existsSync, readFileSync, watchFile } = require("node:fs");
const { join } = require("node:path");
const vscode = require("vscode");

exports.activate = () => {
  const changed = new vscode.EventEmitter();
  const fileOf = (folder) => join(folder.uri.fsPath, "selected.txt");
  const getActiveEnvironmentPath = (resource) => {
    const folder = resource && vscode.workspace.getWorkspaceFolder(resource);
    const isSelected = folder && existsSync(fileOf(folder));
    const path = isSelected ? readFileSync(fileOf(folder), "utf8") : "python";
    return { id: path, path };
  };
  for (const folder of vscode.workspace.workspaceFolders ?? []) {
    watchFile(fileOf(folder), { interval: 200 }, () => {
      changed.fire({ ...getActiveEnvironmentPath(folder.uri), resource: folder });
    });
  }
  // A linter's diagnostics may come at any time. These come when lint.txt is written.
  const lint = vscode.languages.createDiagnosticCollection("stand-in");
  const signal = join(vscode.workspace.workspaceFolders[0].uri.fsPath, "lint.txt");
  watchFile(signal, { interval: 200 }, () => {
    const { Warning } = vscode.DiagnosticSeverity;
    const remark = new vscode.Diagnostic(new vscode.Range(0, 0, 0, 1), "lint", Warning);
    lint.set(vscode.window.activeTextEditor.document.uri, [remark]);
  });
  const environments = { getActiveEnvironmentPath, onDidChangeActiveEnvironmentPath: changed.event };
  return { ready: Promise.resolve(), environments };
};
